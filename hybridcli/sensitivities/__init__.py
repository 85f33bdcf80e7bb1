"""How the statistics of an ensemble change with the parameters."""
