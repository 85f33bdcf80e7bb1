"""The probability of an event that is too rare for an ensemble, by splitting runs."""
