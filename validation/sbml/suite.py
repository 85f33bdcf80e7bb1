"""The files of the SBML Test Suite."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Case:
    model: Path
    must_pass: bool  # otherwise it may also be refused

    def __str__(self):
        return self.model.stem

    def _file(self, ending):
        folder = self.model.parent
        return (folder / f"{folder.name}-{ending}").read_text(encoding="utf-8")

    @property
    def settings(self):
        pairs = (line.partition(":") for line in self._file("settings.txt").splitlines())
        return {key.strip(): value.strip() for key, _, value in pairs}

    def ids(self, key):
        return [word.strip() for word in self.settings.get(key, "").split(",") if word.strip()]

    @property
    def times(self):
        start, duration = float(self.settings["start"]), float(self.settings["duration"])
        steps = int(self.settings["steps"])
        return [start + duration * step / steps for step in range(steps + 1)]

    @property
    def expected(self):
        header, *rows = filter(None, csv.reader(self._file("results.csv").splitlines()))
        columns = np.array([[float(cell) for cell in row[: len(header)]] for row in rows]).T
        return dict(zip(map(str.strip, header), columns, strict=True))


def cases_in(folder, all_levels=False):
    """Each case of `index.tsv` in its latest SBML Level and Version, or in every one."""
    with (folder / "index.tsv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream, delimiter="\t"))
    cases = []
    for row in rows:
        models = sorted((folder / row["case"]).glob(f"{row['case']}-sbml-l*.xml"))
        chosen = models if all_levels else [models[-1]]
        cases += [Case(model, row["expect"] == "pass") for model in chosen]
    return cases
