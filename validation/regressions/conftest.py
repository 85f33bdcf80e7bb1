from tests.solvers.conftest import needs

__all__ = ["needs"]
