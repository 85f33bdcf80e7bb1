"""Simulation algorithms, written on lanes and compiled for each model. Internal."""
