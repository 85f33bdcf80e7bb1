"""Runs hybridsim on the SBML Test Suite and on curated BioModels. See `__main__`."""
