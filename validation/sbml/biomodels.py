"""Curated BioModels: a short hybrid ensemble, and `--method ode` against libRoadRunner."""

import re
from functools import partial

import numpy as np

from hybridcli.errors import InputError
from validation.sbml.isolation import Outcome, within
from validation.sbml.running import simulate

RUNS = 4
POINTS = 11
REQUIRED_TO_RUN = 0.93
REQUIRED_TO_AGREE = 0.95
RELATIVE = 1e-3  # of each quantity's largest value
FLOOR = 1e-9  # of the largest value of any, for quantities that stay near zero


def check_hybrid(path, t_end, budget):
    options = {"runs": RUNS, "t_end": t_end, "points": POINTS, "on_progress": within(budget)}
    ensemble = partial(simulate, path, **options)
    try:
        _, results = ensemble()
    except InputError as error:
        if not (suggested := re.search(r"for example --molecules-per-unit (\S+),", str(error))):
            raise
        _, results = ensemble(molecules_per_unit=float(suggested[1]))
    return Outcome("right", f"{results.work.diffused_share:.0%} diffused")


def reference(path, t_end):
    """libRoadRunner's amounts of all species, and its values of whatever has a rate rule."""
    import roadrunner

    roadrunner.Logger.disableLogging()
    try:
        simulator = roadrunner.RoadRunner(str(path))
        model = simulator.model
        ids = [*model.getFloatingSpeciesIds(), *model.getBoundarySpeciesIds()]
        ids = list(dict.fromkeys([*ids, *simulator.getRateRuleIds()]))
        simulator.integrator.relative_tolerance = 1e-10
        simulator.integrator.absolute_tolerance = 1e-16
        simulator.integrator.maximum_num_steps = 1_000_000
        values = np.array(simulator.simulate(0, t_end, POINTS, ids or ["time"]))
    except RuntimeError as error:
        return Outcome("failed", f"libRoadRunner: {error}")
    return Outcome("right", value=dict(zip(ids, values.T, strict=False)))


def check_ode(path, t_end, budget, references):
    expected = references[path].value
    if not expected:
        return Outcome("failed", "libRoadRunner gives nothing to compare with")
    options = {"t_end": t_end, "points": POINTS, "select": list(expected), "quantity": "amounts"}
    got, _ = simulate(path, method="ode", on_progress=within(budget), **options)
    sizes = {id: np.abs(x[np.isfinite(x)]).max(initial=0) for id, x in expected.items()}
    for id, want in expected.items():
        allowed = RELATIVE * sizes[id] + FLOOR * max(sizes.values())
        agrees = np.isclose(got[id][0], want, rtol=0, atol=allowed, equal_nan=True)
        if not agrees.all():
            i = np.argmin(agrees)
            return Outcome("wrong", f"{id} is {got[id][0, i]:.6g}, not {want[i]:.6g}, in row {i}")
    return Outcome("right")


def run(data, runner, every, compare, **limits):
    paths = runner.chosen(sorted((data / "biomodels").glob("*.xml")))[::every]
    outcomes = runner.map(partial(check_hybrid, **limits), paths)
    runner.require("BioModels that run under the hybrid", outcomes.values(), REQUIRED_TO_RUN)
    ended = list(outcomes.values())
    if compare:
        running = [path for path in paths if outcomes[path].status == "right"]
        references = runner.map(partial(reference, t_end=limits["t_end"]), running)
        agreed = runner.map(partial(check_ode, references=references, **limits), running)
        runner.require("of those, agree with libRoadRunner", agreed.values(), REQUIRED_TO_AGREE)
        ended += agreed.values()
    orderly = ("right", "wrong", "refused", "failed", "too slow")
    runner.require("BioModels runs with no crash or hang", ended, 1, orderly)
