"""Exact and jump-diffusion simulation of SBML reaction networks."""

__version__ = "0.1.0"
