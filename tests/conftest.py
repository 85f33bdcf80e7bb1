import gc
import os
from typing import NamedTuple

import pytest
from hypothesis import settings

from hybridcli.cli import exit_code

# As the command does, and before NumPy loads: idle BLAS threads spin on the other workers' cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or the collector searches every imported module, again and again


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(tmp_path_factory):
    """Tests neither read nor fill the user's own cache of compiled kernels."""
    base = tmp_path_factory.getbasetemp()
    shared_by_workers = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        if not os.environ.get("HYBRIDSIM_CACHE_DIR"):
            patch.setenv("HYBRIDSIM_CACHE_DIR", str(shared_by_workers / "kernels"))
        yield


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


class Outcome(NamedTuple):
    out: str
    err: str


@pytest.fixture
def hybridsim(folder, capsys):
    """Carries out a command line in this process, and asserts its exit code."""

    def carry_out(*arguments, code=0):
        capsys.readouterr()
        found = exit_code(list(map(str, arguments)))
        outcome = Outcome(*capsys.readouterr())
        assert found == code, outcome.err
        assert "a fault in hybridsim" not in outcome.err
        return outcome

    return carry_out
