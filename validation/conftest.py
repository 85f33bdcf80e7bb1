"""The fixtures of tests/. Importing its conftest also seeds Hypothesis and lifts its deadline."""

from tests.conftest import folder, hybridsim, kernel_cache, pytest_collection_finish
from tests.solvers.conftest import needs

__all__ = ["folder", "hybridsim", "kernel_cache", "needs", "pytest_collection_finish"]
