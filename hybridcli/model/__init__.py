"""The immutable reaction network and its mathematics. Internal."""
