"""How far one ensemble is from another, and which settings keep the hybrid close to SSA."""
