import pytest

from hybridcli import Model
from tests.analysis.models import immigration_death


@pytest.fixture(scope="session")
def model():
    return Model.from_text(immigration_death(name="the plentiful one"), "poisson")


@pytest.fixture
def model_file(folder, model):
    (folder / "poisson.xml").write_text(model.text, encoding="utf-8")
    return "poisson.xml"
