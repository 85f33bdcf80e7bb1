"""Small problems whose likelihood has a closed form."""

import tempfile
from pathlib import Path

import numpy as np

from hybridcli.fitting.posing import pose
from hybridcli.sbml import read_model
from hybridcli.settings import load_settings

GENE = "make: -> X; k\n decay: X -> ; g * X\n X = 0; k = 10; g = 0.5; dose = 1; s = 1"
RANGES = {"k": "0.1:1000", "g": "0.01:100"}


def problem(data, model=GENE, estimate=RANGES, observe=None, **settings):
    """`model` is in Antimony."""
    columns = {name: np.asarray(values) for name, values in data.items()}
    settings = load_settings(None, settings, None)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "gene.ant")).write_text(model)
        return pose(read_model(path), settings, columns, estimate, observe or {}, print)


def mean(time, k=10.0, g=0.5):
    return k / g * -np.expm1(-g * np.asarray(time))
