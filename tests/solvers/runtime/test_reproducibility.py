"""Run i is a function of the model, the settings, the seed and i alone."""

import dataclasses
import platform

import numpy as np
import pytest

from hybridcli.jit.compiler import Target, assembly, host
from hybridcli.model.expression import TIME, apply, captured, number, variable
from hybridcli.model.network import Event, RateRule, Variable
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.problem.equipment import Equipment
from hybridcli.solvers.problem.system import System
from hybridcli.solvers.runtime.kernel import Kernel
from hybridcli.solvers.simulator import Simulator
from validation.ensembles import CASES, load, simulate
from validation.networks import network

TIMES = tuple(np.linspace(0, 2, 9).tolist())
# Runs leave the jumps at different times, split their steps, and fall back to jumps.
BOOM = network(
    "X + F -> 2 X: 1e-4 * X * F", "X -> : 3 * X", "E + X -> C: 0.01 * E * X", "C -> E: 50 * C",
    X=2, F=200_000, E=5,
)  # fmt: skip
# Runs turn stiff at different times.
STIFF = network(
    "Off -> On: 3 * Off", "A -> B: (1 + 1e4 * On) * A", "B -> A: (1 + 1e4 * On) * B", "B -> : B",
    Off=1, A=50_000, B=50_000,
)  # fmt: skip
GROWTH = network("-> X: 4e3 + X", "X -> : 0.5 * X", "-> Y: 1e-3 * X", X=20)
X, VOLUME = variable(0), variable(2)
HALVING = ((0, apply("round", captured(0))),)
# Runs meet the event at different times, and so does the one that waits for its delay.
DIVIDING = dataclasses.replace(
    GROWTH,
    events=(
        Event("divide", apply("le", 3000, X), (X / 2,), HALVING),
        Event("late", apply("le", 2, variable(1)), (X * 0.9,), HALVING, delay=number(0.1)),
    ),
)
SWITCHING = network("-> X: 2e4 * op('if', op('lt', X, 5000), 1, 0.3)", "X -> : X", X=20)
GROWING = dataclasses.replace(
    network("-> X: 4e3", "X -> Y: 1e-3 * X * X / V", X=20, Y=0, V=1),
    variables=(*GROWTH.variables, Variable("V", 1.0)),
    rate_rules=(RateRule(2, 1e-4 * X + TIME * VOLUME),),
)
# Runs start to average at different times, and a slow firing takes the enzyme from the group.
ENZYME = network(
    "Off -> On: 3 * Off", "E + S -> C: 1e3 * On * E * S", "C -> E + S: 1e6 * C",
    "C -> E + P: 500 * C", "E -> : 0.3 * E", Off=1, E=4, S=5000,
)  # fmt: skip
# Runs approach the firings of G in short steps, while others take long ones or leave a plan.
GATED = network(
    "A -> B: 1e5 * A * G ** 1.5 * op('exp', -4 * time)", "B -> A: 1e5 * B * G ** 1.5", "-> G: 20",
    "G -> : 10 * G", "-> F: 1e7", "F -> : 1e7 * F", A=1000, B=1000,
)  # fmt: skip
STUDIES = {
    "gates": (GATED, {}),
    "averaging": (ENZYME, {}),
    "events": (DIVIDING, {}),
    "events, ssa": (DIVIDING, {"method": "ssa"}),
    "threshold": (SWITCHING, {}),
    "rate rule": (GROWING, {}),
    "rate rule, ssa": (GROWING, {"method": "ssa"}),
    "ssa": (BOOM, {"method": "ssa"}),
    "auto": (BOOM, {}),
    "paper": (BOOM, {"partition": "bound", "scheme": "burrage"}),
    "stiff": (STIFF, {}),
}
# The others take long to compile, and are in validation/solvers.
QUICK_STUDIES = ("events, ssa", "rate rule, ssa", "ssa", "auto")


def data(block):
    fields = ("values", "switches", "fast_ticks", "jumps", "diffused", "steps")
    return [getattr(block, field).tobytes() for field in fields]


@pytest.mark.parametrize("study", QUICK_STUDIES)
def test_lane_width_changes_nothing(study):
    model, options = STUDIES[study]
    scalar, *others = (simulate(model, TIMES, 37, lanes=n, **options) for n in (1, 4, 16))
    assert "ssa" in study or scalar.diffused_share > 0.5
    for other in others:
        assert data(other.block) == data(scalar.block)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="an x86 feature set")
@pytest.mark.parametrize("study", ["ssa", "auto"])
def test_the_processor_changes_nothing(study):
    model, options = STUDIES[study]
    oldest = dataclasses.replace(host(), cpu="x86-64", features="")
    here, there = (simulate(model, TIMES, 16, target=cpu, **options) for cpu in (host(), oldest))
    assert data(here.block) == data(there.block)


@pytest.mark.parametrize("study", ["auto"])
def test_other_runs_change_nothing(study):
    """Nor does the code that they caused to be compiled."""
    model, options = STUDIES[study]

    def simulator():
        return Simulator(model, SolverOptions(TIMES, **options), [variable(1)], lanes=4)

    whole, pieces = simulator().simulate(1, range(40)), simulator()
    values = [pieces.simulate(1, range(run, run + 1)).values[0] for run in range(40)]
    assert (whole.values == values).all()


def test_progress_counts_the_runs_that_wait():
    heard = []
    simulator = Simulator(BOOM, SolverOptions(TIMES), [variable(0)], lanes=4)
    simulator.simulate(1, range(4))  # compiles the diffusion, which starts a block again
    simulator.simulate(1, range(400), on_progress=heard.append)
    assert len(heard) > 3
    assert heard == sorted(heard)
    assert heard[-1] == 400


def test_seeds_share_no_run():
    model = network("-> X: 1000")
    runs = [simulate(model, TIMES, 2000, seed=seed, method="ssa").path("X") for seed in (1, 2)]
    assert len(np.unique(np.concatenate(runs), axis=0)) == 4000


@pytest.mark.parametrize("triple", ["aarch64-unknown-linux-gnu", "arm64-apple-macosx13.0"])
def test_kernels_compile_for_aarch64(triple):
    target = Target(triple, "generic", "+neon")
    system = System(load(CASES / "event_after_extinction.xml"), SolverOptions(TIMES))
    kernel = Kernel(system, [variable(0)], 4, Equipment(diffusion=True, implicit_scheme=True))
    assert "fmla" in assembly(kernel.program.ir, target)
