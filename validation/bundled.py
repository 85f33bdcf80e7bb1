"""The bundled models and the paper's settings for them."""

from hybridcli import load_model
from hybridcli.settings import load_settings
from validation.pages import ROOT

SEED = 1


def model_path(name):
    return ROOT / "sbml_models" / f"{name}.xml"


def model(name):
    return load_model(model_path(name))


def settings(name, **changes):
    return load_settings(ROOT / "configs" / f"{name}.yaml", {"seed": SEED} | changes)
