"""Estimates from stored runs, each with its standard error."""
