"""The slow counterpart of tests/solvers."""
