from tests.analysis.conftest import model
from tests.test_manual import examples

__all__ = ["examples", "model"]
