"""A time counts only if the runs behind it are right."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from benchmarks.cases import Case
from benchmarks.generated import STIFF_MOLECULES
from benchmarks.ours import BLOCK_RUNS, compiled, seeds, time_limit
from hybridcli.ensemble.cpus import usable_cpus
from hybridcli.model.conservation import conservation_laws
from validation import gate

MOST_RUNS = 20_000
FALSE_ALARM = 1e-4  # for each peer on each model
FAR_OFF = 10  # standard errors; this catches a wrong model where the runs are too few for KS


@dataclass(frozen=True)
class Ensemble:
    source: str
    finals: NDArray[np.float64]  # [run, species]
    faults: tuple[str, ...] = ()  # negative counts and broken conservation laws, in any row


@cache
def reference(case: Case, seconds: float) -> Ensemble:
    """The law at the end: a closed form, or SSA, or out of its reach a hybrid in finer steps."""
    seconds *= case.check_weight
    if case.truth == "SSA":
        return _simulate("SSA", case, seconds, method="ssa")
    if case.truth == "a tighter hybrid":
        return _simulate(case.truth, case, seconds, eps=0.03, delta=case.t_end / 2000)
    each = (
        np.exp(-case.t_end) / 2
    )  # the chance that a molecule of the stiff pair ends as A, or as B
    rng = np.random.default_rng(next(seeds))
    draws = rng.multinomial(STIFF_MOLECULES, [each, each, 1 - 2 * each], 10 * MOST_RUNS)
    return Ensemble(case.truth, draws[:, :2].astype(float))


def differing_species(case: Case, finals: NDArray[np.float64], exact: Ensemble) -> list[str]:
    """Where an exact peer's runs are not those of the reference's model."""
    test = stats.ks_2samp(np.rint(finals), np.rint(exact.finals), axis=0, method="asymp")
    error = (exact.finals.std(axis=0) + 1) * np.sqrt(1 / len(finals) + 1 / len(exact.finals))
    far_off = np.abs(finals.mean(axis=0) - exact.finals.mean(axis=0)) > FAR_OFF * error
    differs = far_off | ((test.pvalue < FALSE_ALARM / len(case.species)) & (len(finals) > 20))
    return [name for name, wrong in zip(case.species, differs, strict=True) if wrong]


@cache
def gate_verdict(case: Case, seconds: float, **options: object) -> tuple[bool, str]:
    """Whether the hybrid passes the accuracy gate under `options`, and on what evidence."""
    exact = reference(case, seconds)
    ours = _simulate("hybrid", case, seconds * min(case.check_weight, 1), **options)
    faults = [*ours.faults, *gate.against_ensemble(ours.finals, exact.finals, case.species)]
    evidence = f"{len(ours.finals):,} runs against {len(exact.finals):,} of {exact.source}"
    if faults:
        return False, f"FAILS, {evidence}: {'; '.join(faults[:3])}"
    return True, f"passes, {evidence}"


def _simulate(source: str, case: Case, seconds: float, **options: object) -> Ensemble:
    """As many runs as all cores finish in `seconds`. None is dropped, so none is favoured."""
    simulator, laws, seed = compiled(case, **options), _laws(case), next(seeds)
    deadline, lock, blocks, taken = time.monotonic() + seconds, threading.Lock(), {}, 0

    def work(_: int) -> None:
        nonlocal taken
        size = simulator.lanes
        while (began := time.monotonic()) < deadline:
            with lock:
                runs = range(taken, taken := min(taken + size, MOST_RUNS))
            if not runs:
                return
            values = simulator.simulate(seed, runs, on_progress=time_limit()).values
            blocks[runs.start] = values[:, -1].copy(), gate.invariants(values, laws)
            if time.monotonic() - began < seconds / 20:
                size = min(2 * size, BLOCK_RUNS)

    with ThreadPoolExecutor(cores := usable_cpus()) as pool:
        list(pool.map(work, range(cores)))
    finals, faults = zip(*(blocks[start] for start in sorted(blocks)), strict=True)
    return Ensemble(source, np.concatenate(finals), tuple(dict.fromkeys(chain(*faults))))


@cache
def _laws(case: Case) -> list[dict[int, float]]:
    variables = case.network.variables
    column = {name: position for position, name in enumerate(case.species)}
    return [
        {column[variables[index].id]: weight for index, weight in law.items()}
        for law in conservation_laws(case.network)
        if all(variables[index].discrete for index in law)
    ]
