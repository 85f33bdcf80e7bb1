"""The criterion in the lanes against its twin, on the plans that real runs propose."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from hybridcli.jit import Instance, Int, Real, Var, when, where
from hybridcli.model.expression import apply, variable
from hybridcli.protocols.timers import with_timers
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.averaging.budget import Source
from hybridcli.solvers.averaging.criterion import Criterion
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.problem.system import System
from hybridcli.solvers.simulator import Simulator
from tests.solvers.averaging.twin import Proposal, Twin
from validation.networks import network

MOST_RECORDS = 12
TOGETHER = ("-> M + R: 1e7", "M -> : 1e6 * M", "R -> : 1e6 * R")
ENZYME = ("Off -> On: 1e6 * Off", "On -> Off: 1e6 * On", "-> C: 1e7", "C -> : 2e4 * C * On")
# Each with the errors that it is there to show.
CASES = {
    "made together": (
        network(*TOGETHER, "M + R -> P: 20 * M * R", "P -> : P", "M -> Q: 50 * M", M=10, R=10),
        (Source.CLOSURE, Source.PARTIAL_RELAXATION, Source.BURSTS, Source.LATE_RESTORING),
    ),
    "subsystems": (
        network(
            *("A + B -> C: 1e6 * A * B", "C -> A + B: 2e6 * C", "-> P: 10 * C"),
            *("-> X: 1e7", "2 X -> : 5e5 * X * (X - 1)", "-> R: X * X * X"),
            A=3, B=4, X=3,
        ),
        (Source.BURSTS,),
    ),
    "a steep reader of a skewed count": (
        network(*ENZYME, "-> P: 1e3 / (1 + (120 / C) ** 6)", Off=5, On=5, C=100),
        (Source.CLOSURE, Source.SKEWNESS),
    ),
    "a switch behind a buffer": (
        network(
            "-> X: 4e4 + 4e5 / (1 + (651 / X) ** 4)", "X -> B: 1e6 * X", "B -> X: 1e6 * B",
            "X -> : 100 * X", "B -> : 100 * B", X=220, B=220,
        ),
        (Source.CLOSURE,),
    ),
    "a catalyst that can be lost": (
        network(
            "-> S: 6e8", "S -> : 1e6 * S", "S -> K: 1e4 * S * G", "K -> : 1e6 * K * G",
            "G -> : G", S=600, K=6, G=1,
        ),
        (Source.SUDDEN_EXIT,),
    ),
    "a stop": (
        with_timers(
            replace(
                network("-> P: 0.01 * C + 3 * On", *ENZYME, P=0, Off=5, On=5, C=100),
                stop=apply("le", 1000, variable(0)),
            )
        ),
        (Source.SUDDEN_EXIT,),
    ),
}  # fmt: skip
QUICK_CASES = ("made together",)  # the others are in validation/solvers


@pytest.fixture
def examinations(monkeypatch):
    """Runs a network once, and returns each proposal with what the lane code made of it."""
    kernel = {}

    def keep_memory(self, *arguments, original=Instance.__init__):
        original(self, *arguments)
        kernel["memory"] = self

    def record(self, tau, length, horizon, original=Criterion.examine):
        plan, state, subsystems = self._plan, self._state, self.mean_rates.subsystems
        counts, flows = range(plan.means.size), range(plan.flows.size)
        whole = [Var(state.x[i] + subsystems._averages.in_transit(i)) for i in counts]
        for i in counts:
            for k, change in state.system.touching[i]:
                whole[i].value -= subsystems._regimes.partial_firing(k) * change
        parts = [[plan.means[i] for i in counts], [each.value for each in whole]]
        parts += [[where(plan.holds[i], 1.0, 0.0) for i in counts]]
        parts += [[where(plan.flows[k], 1.0, 0.0) for k in flows], [tau, length, horizon]]
        verdict = original(self, tau, length, horizon)
        parts += [[self.budget.errors[source] for source in Source], [verdict.relaxation_window]]
        parts += [[plan.means[i] for i in counts], [plan.factors[k] for k in flows]]
        values = [value for part in parts for value in part]
        log, count = (
            state.program.shared(Real, MOST_RECORDS * len(values)),
            state.program.shared_cell(Int),
        )
        with when(count.value < MOST_RECORDS):
            for j, value in enumerate(values):
                log[count.value * len(values) + j] = value
            count.value += 1
        kernel.update(log=log, count=count, ends=np.cumsum([len(part) for part in parts]))
        return verdict

    def run(model):
        Simulator(model, SolverOptions((1.0,)), [variable(0)], runs=1).simulate(1, range(1))
        memory = kernel["memory"]
        for row in memory[kernel["log"]].reshape(MOST_RECORDS, -1)[: memory.read(kernel["count"])]:
            means, whole, holds, flows, times, *results = np.split(row, kernel["ends"][:-1])
            yield Proposal(means, whole, holds > 0, flows > 0, *times), *results

    monkeypatch.setattr(Instance, "__init__", keep_memory)
    monkeypatch.setattr(Criterion, "examine", record)
    return run


@pytest.mark.parametrize("name", QUICK_CASES)
def test_the_lanes_agree_with_the_twin(name, examinations):
    model, shown = CASES[name]
    twin, largest = Twin(System(model, SolverOptions((1.0,)))), np.zeros(len(Source))
    for proposal, errors, (window,), means, factors in examinations(model):
        twin.examine(proposal)
        assert errors == pytest.approx(twin.errors, rel=1e-4, abs=1e-11)
        assert window == pytest.approx(twin.window, rel=1e-4)
        if twin.factors is not None:
            assert means == pytest.approx(twin.means, rel=1e-6)
            assert factors == pytest.approx(twin.factors, rel=1e-6)
            largest = np.maximum(largest, errors)
    assert all(largest[source] > 1e-8 for source in shown), largest


def test_the_fast_covariance_solves_the_lyapunov_equation():
    model = network(*TOGETHER, "M + R -> : 1e5 * M * R", "M -> 2 N: 1e4 * M", "N -> : 3e3 * N")
    twin, everything = Twin(System(model, SolverOptions((1.0,)))), np.ones(6, bool)
    means = np.array([6.0, 6.0, 30.0])
    twin.examine(Proposal(means, means, everything[:3], everything, 1.0, 3.0, 3.0))
    noise = twin.nu * twin.rates @ twin.nu.T
    exact = linalg.solve_continuous_lyapunov(twin.nu @ twin.slopes, -noise)
    sds = np.sqrt(np.diag(exact))
    assert abs((twin.fast - exact) / np.outer(sds, sds)).max() < limits.COVARIANCE_ERROR
