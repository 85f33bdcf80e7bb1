"""Parameters with their uncertainty, from readings of single cells."""
