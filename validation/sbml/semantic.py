"""The semantic suite, under `--method ode` at its default tolerances."""

import numpy as np

from validation.sbml.isolation import Outcome
from validation.sbml.running import simulate
from validation.sbml.suite import cases_in

REQUIRED_SHARE = 0.99


def check(case):
    concentrations = [id for id in case.ids("variables") if id in case.ids("concentration")]
    amounts = [id for id in case.ids("variables") if id not in concentrations]
    tolerance = {"atol": float(case.settings["absolute"]), "rtol": float(case.settings["relative"])}
    for quantity, ids in (("amounts", amounts), ("concentrations", concentrations)):
        if not ids:
            continue
        got, _ = simulate(case.model, method="ode", times=case.times, select=ids, quantity=quantity)
        for id in ids:
            ours, want = got[id][0], case.expected[id]
            misses = np.flatnonzero(~np.isclose(ours, want, equal_nan=True, **tolerance))
            if len(misses):
                i = misses[0]
                return Outcome(
                    "wrong", f"{id}({case.times[i]:g}) = {ours[i]:.9g}, not {want[i]:.9g}"
                )
    return Outcome("right")


def run(data, runner, all_levels):
    cases = runner.chosen(cases_in(data / "sbml-test-suite" / "semantic", all_levels))
    outcomes = runner.map(
        check, cases, expected=lambda case: () if case.must_pass else ("refused",)
    )
    required = [outcome for case, outcome in outcomes.items() if case.must_pass]
    runner.require("semantic cases marked pass that are right", required, REQUIRED_SHARE)
    runner.require("semantic cases right or refused", outcomes.values(), 1, ("right", "refused"))
