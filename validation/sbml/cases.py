"""The small models of cases/, each with a closed-form mean and variance in expected.tsv."""

import csv
import math
from dataclasses import dataclass
from pathlib import Path

from validation import gate
from validation.sbml.isolation import Outcome
from validation.sbml.running import against_gate, simulate

RUNS = 10_000


@dataclass(frozen=True)
class Case:
    model: Path
    time: float
    variable: str
    mean: float
    sd: float

    def __str__(self):
        return self.model.stem


def check_exact(case):
    options = {"runs": RUNS, "times": [case.time], "select": [case.variable]}
    got, _ = simulate(case.model, method="ssa", **options)
    faults = gate.against_moments(got[case.variable][:, 0], case.mean, case.sd, exact=True)
    return Outcome("wrong" if faults else "right", "; ".join(faults))


def check_hybrid(case):
    return against_gate(case.model, [case.time], {case.variable: [(case.mean, case.sd)]}, RUNS)


def run(data, runner):
    with (data / "cases" / "expected.tsv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream, delimiter="\t"))
    cases = runner.chosen([_case(data / "cases", row) for row in rows])
    runner.require("small cases right under ssa", runner.map(check_exact, cases).values(), 1)
    outcomes = runner.map(check_hybrid, cases).values()
    runner.require("small cases within the accuracy gate under both partitions", outcomes, 1)


def _case(folder, row):
    time, mean, variance = (float(row[column]) for column in ("time", "mean", "variance"))
    return Case(folder / f"{row['case']}.xml", time, row["variable"], mean, math.sqrt(variance))
