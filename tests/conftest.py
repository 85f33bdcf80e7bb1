import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(tmp_path_factory):
    """Tests neither read nor fill the user's own cache of compiled kernels."""
    with pytest.MonkeyPatch.context() as patch:
        if not os.environ.get("HYBRIDSIM_CACHE_DIR"):
            patch.setenv("HYBRIDSIM_CACHE_DIR", str(tmp_path_factory.mktemp("kernels")))
        yield
