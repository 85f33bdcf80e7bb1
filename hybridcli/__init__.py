"""Exact and jump-diffusion simulation of SBML reaction networks."""
