"""The other simulators, each driven by the quickest route that its Python interface offers.

The clock covers the call that simulates and records. Loading, resetting and turning the result
into an array are left out, which favours the peer.
"""

import importlib
import itertools
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path
from types import ModuleType

import numpy as np

from benchmarks.cases import POINTS, Case, Unavailable
from benchmarks.mass_action import mass_action
from benchmarks.timing import Batch, Contender

UNLIMITED_STEPS = 2**31 - 1
REBOP_DENSE_SPECIES = 4

_seeds = itertools.count(1)


def rebop(case: Case) -> Contender:
    system = _imported("rebop").Gillespie()
    for reaction in mass_action(case.network):
        system.add_reaction(*reaction)
    # The public `run` spends longer on building an xarray than a small model takes to simulate.
    core = system.gillespie
    with suppress(UserWarning):  # raised for a species in no reaction, once all are set
        core.set_init({each.id: round(each.initial) for each in case.network.variables})
    # Left to itself it stays dense on these models, at up to twenty times the cost.
    options = {"params": {}, "sparse": len(case.species) > REBOP_DENSE_SPECIES}

    def simulate(runs: int) -> Batch:
        batch = Batch()
        for _ in range(runs):
            with batch.clock():
                _, counts = core.run(case.t_end, POINTS - 1, seed=next(_seeds), **options)
            batch.finals.append(np.array([counts[name][-1] for name in case.species], float))
        return batch

    return Contender(simulate)


def bngsim(case: Case, poplevel: float | None = None, from_net: bool = False) -> Contender:
    """Its direct method, or partial scaling at `poplevel`.

    `from_net` gives it BioNetGen's own format, since it takes minutes to read a huge SBML file.
    """
    library = _imported("bngsim")
    try:
        if from_net:
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, "model.net")).write_text(_as_net(case), encoding="utf-8")
                model = library.Model.from_net(str(path))
        else:
            model = library.Model.from_sbml_string(case.model.text)
        simulator = library.Simulator(model, "psa" if poplevel else "ssa", poplevel=poplevel)
    except library.BngsimError as error:
        raise Unavailable("it refuses the model") from error
    order = [each.id for each in case.network.variables] if from_net else case.species
    place = {name: i for i, name in enumerate(order)}
    columns = [place[name] for name in case.species]

    def simulate(runs: int) -> Batch:
        batch = Batch()
        with warnings.catch_warnings(action="ignore"), batch.clock():
            results = simulator.run_replicates(runs, (0, case.t_end), POINTS, seed=next(_seeds))
        for result in results:
            counts = result.species if from_net else result.as_roadrunner(case.species)
            batch.finals.append(np.array(counts)[-1, columns])
        return batch

    return Contender(simulate)


def bngsim_at_its_best(case: Case, poplevel: float) -> Contender:
    """From its own format, where the network is mass action."""
    try:
        return bngsim(case, poplevel, from_net=True)
    except Unavailable:
        return bngsim(case, poplevel)


def _as_net(case: Case) -> str:
    variables = case.network.variables
    index = {each.id: str(i) for i, each in enumerate(variables, 1)}
    reactions = list(mass_action(case.network))
    names = {rate: f"k{i}" for i, rate in enumerate(sorted({rate for rate, _, _ in reactions}))}
    sections = {
        "parameters": [f"{name} {rate!r}" for rate, name in names.items()],
        "species": [f"{each.id}() {each.initial:.0f}" for each in variables],
        "reactions": [
            " ".join([*(",".join(index[id] for id in side) or "0" for side in sides), names[rate]])
            for rate, *sides in reactions
        ],
    }
    return "".join(
        f"begin {title}\n"
        + "".join(f"{i} {row}\n" for i, row in enumerate(rows, 1))
        + f"end {title}\n"
        for title, rows in sections.items()
    )


def roadrunner(case: Case) -> Contender:
    runner = _imported("roadrunner").RoadRunner(case.model.text)
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = next(_seeds)
    runner.timeCourseSelections = case.species

    def simulate(runs: int) -> Batch:
        batch = Batch()
        for _ in range(runs):
            runner.reset()
            with batch.clock():
                counts = runner.simulate(0, case.t_end, POINTS)
            batch.finals.append(np.array(counts[-1]))
        return batch

    return Contender(simulate)


def copasi(case: Case, method: str = "directMethod") -> Contender:
    library, basico = _imported("COPASI"), _imported("basico")
    document = basico.load_model_from_string(case.model.text)
    if not document.getModel().convert2NonReversible():
        raise Unavailable("it cannot split the reversible reactions")
    document.getModel().compileIfNecessary()
    task = document.getTask("Time-Course")
    task.setMethodType(getattr(library.CTaskEnum, f"Method_{method}"))
    problem, options = task.getProblem(), task.getMethod()
    problem.setAutomaticStepSize(False)
    problem.setOutputStartTime(0.0)
    problem.setDuration(float(case.t_end))
    problem.setStepNumber(POINTS - 1)
    problem.setTimeSeriesRequested(True)
    options.getParameter("Max Internal Steps").setIntValue(UNLIMITED_STEPS)
    options.getParameter("Use Random Seed").setBoolValue(True)

    def simulate(runs: int) -> Batch:
        batch = Batch()
        for _ in range(runs):
            options.getParameter("Random Seed").setUIntValue(next(_seeds))
            ready = task.initializeRaw(library.CCopasiTask.OUTPUT_UI)
            with batch.clock():
                done = ready and task.processRaw(True)
            series = task.getTimeSeries()
            if not done or series.getRecordedSteps() != POINTS:
                raise Unavailable(f"its method {method} stopped with an error")
            columns = {series.getSBMLId(i, document): i for i in range(series.getNumVariables())}
            final = [series.getData(POINTS - 1, columns[name]) for name in case.species]
            batch.finals.append(np.array(final))
        return batch

    return Contender(simulate)


def _imported(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise Unavailable(f'{name} is missing; run pip install ".[benchmark]"') from error
