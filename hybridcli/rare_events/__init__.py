"""The probability of an event that is too rare for an ensemble, by splitting runs."""

DEFAULT_PRECISION = 0.05
DEFAULT_BUDGET = 600.0  # seconds
