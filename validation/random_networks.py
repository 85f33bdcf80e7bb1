"""Random networks with time scales over six orders, hybrid against SSA.

`python -m validation.random_networks`. Network n follows from n alone. Each joins a few of the
motifs that make cells stiff, at separations from none to wide, so many lie at the edge of the
criterion for averaging. They are small, so that SSA can resolve small errors. The hybrid is told
that averaging and splitting cost next to nothing, so that only the criterion holds it back.
"""

import math
import sys
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import click
import numpy as np

from hybridcli.errors import SimulationError
from hybridcli.jit import Mask
from hybridcli.model.calculus import gradients
from hybridcli.model.conservation import conservation_laws
from hybridcli.model.expression import ZERO, variable
from hybridcli.solvers.averaging import partition, rate_scaling, scalable_pairs, time_scale
from hybridcli.solvers.coupling import strang_splitting
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.partition import cost_model
from hybridcli.solvers.runtime.kernel_cache import KernelCache
from hybridcli.solvers.simulator import Simulator
from validation import gate
from validation.motifs import NETWORKS_PER_SHAPE, Builder

FEWEST_FIRINGS, MOST_FIRINGS = 3e4, 2e5  # in a run, as forecast from the motifs
PLAIN_NETWORKS = 100  # the later ones add feedback, events, rate rules and the like
NARROW_NETWORKS = 600  # the later ones each hold lifetimes that differ by six orders or more
COUPLED_NETWORKS = 1000  # the later ones are ruled by coupled bindings, whose rates may be scaled
DRIVEN_NETWORKS = 2000  # in the later ones signals drive some rates, and outputs are many
TIMES, MANY_TIMES = (0.1, 0.4, 1.0), 20
PILOT_RUNS, PILOT_ENDS = 16, (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0)
KERNELS = KernelCache()


def random_network(number):
    builder = Builder(number)
    motifs = (
        builder.promoter,
        builder.enzyme,
        builder.intermediate,
        builder.binding,
        builder.forms,
    )
    firings = builder.spread(FEWEST_FIRINGS, MOST_FIRINGS)
    if number >= COUPLED_NETWORKS:
        builder.coupled_bindings(firings)
        firings *= builder.spread(0.003, 0.1)
    for n in range(builder.shape.integers(1, 4)):
        motifs[builder.shape.integers(len(motifs))](firings * (builder.spread(1e-3, 1) if n else 1))
    further = (builder.modulator, builder.catalyst, builder.self_reaction, builder.feedback)
    further += (builder.exchange, builder.rule, builder.event)
    if number >= PLAIN_NETWORKS:
        shape = number // NETWORKS_PER_SHAPE
        for choice in dict.fromkeys((shape % len(further), builder.shape.integers(len(further)))):
            further[choice](firings * builder.spread(0.1, 1))
    if number >= NARROW_NETWORKS:
        builder.fleeting(firings)
        for motif in (builder.second_catalyst, builder.rare_exit):
            if builder.shape.random() < 0.4:
                motif(firings * builder.spread(0.3, 1))
    if number >= DRIVEN_NETWORKS:
        builder.drive()
    return builder.network()


def orders_spanned(model):
    """By the rates at which the species relax at the start, with one molecule of each added."""
    start = [replace(each, initial=each.initial + 1) for each in model.variables]
    slopes = gradients([channel.rate for channel in model.channels])
    terms = [ZERO] * len(start)
    for channel, gradient in zip(model.channels, slopes, strict=True):
        for i, change in channel.changes:
            terms[i] -= change * gradient.get(variable(i), ZERO)
    rates = [rate for rate in replace(model, variables=tuple(start)).at_start(terms) if rate > 0]
    return math.log10(max(rates) / min(rates))


@contextmanager
def eager_averaging():
    """Kernels that are written meanwhile take averaging and splitting to cost next to nothing."""
    with (
        mock.patch.multiple(time_scale, _PLAN_COST=1, _FIRST_PLAN_COST=1, AVERAGED_STEP_COST=0.1),
        mock.patch.multiple(partition, _ENTRY_COST=0, _REVIEW_COST=0, AVERAGED_STEP_COST=0.1),
        mock.patch.multiple(strang_splitting, _PLAN_COST=0),
    ):
        yield


@contextmanager
def eager_scaling():
    """Kernels that are written meanwhile only jump, and scale rates up to the criterion."""
    terms = replace(rate_scaling._TERMS, opening_credit=1, pause_after_failure=10)
    with (
        mock.patch.multiple(cost_model, _ENTRY_MARGIN=math.inf),
        mock.patch.multiple(time_scale, _FIRST_PLAN_COST=0.01),
        mock.patch.object(time_scale.TimeScale, "pays", lambda *_: Mask.of(False)),
        mock.patch.multiple(
            rate_scaling, _TERMS=terms, PLAN_COST=0, _CHECK_COST=0, _SLOWEST=1e-6, _LEAST_GAIN=1
        ),
        mock.patch.multiple(
            scalable_pairs, _LEAST_WORK=1, _LEAST_FIRST_WORK=1, _LEAST_FIRST_SHARE=0
        ),
    ):
        yield


def _ensemble(model, times, seed, runs, **options):
    outputs = [variable(i) for i in range(len(model.variables))]
    simulator = Simulator(model, SolverOptions(times, delta=1.0, **options), outputs, cache=KERNELS)
    return simulator.simulate(seed, range(runs))


def _affordable_end(model):
    """Motifs that feed one another can be far busier than forecast, and are then stopped early."""
    for end in PILOT_ENDS:
        firings = _ensemble(model, (end,), 0, PILOT_RUNS, method="ssa").jumps.mean()
        if firings > 2 * MOST_FIRINGS:
            return end * 2 * MOST_FIRINGS / firings
    return 1.0


def check(number, runs, seed=1, eager=eager_averaging):
    """The faults, and the share of the jumps that the hybrid still makes."""
    model = random_network(number)
    end = _affordable_end(model)
    times = tuple(time * end for time in TIMES)
    checked = slice(None)
    if number >= DRIVEN_NETWORKS:
        checked = [round(time * MANY_TIMES) - 1 for time in TIMES]
        times = tuple(end * (j + 1) / MANY_TIMES for j in range(MANY_TIMES))
    exact = _ensemble(model, times, seed, runs, method="ssa")
    with eager():
        try:
            hybrid = _ensemble(model, times, seed + 1, runs)
        except SimulationError as error:
            return [str(error)], 1.0
    names = [each.id for each in model.variables]
    values = (each.values[:, checked] for each in (hybrid, exact))
    faults = [*gate.against_paths(*values, np.array(times)[checked], names), *hybrid.warnings]
    counts = np.where([each.discrete for each in model.variables], hybrid.values, 0)
    faults += gate.invariants(counts, [] if model.events else conservation_laws(model))
    return faults, hybrid.jumps.sum() / exact.jumps.sum()


@click.command(help=__doc__)
@click.option("--first", default=NARROW_NETWORKS, show_default=True)
@click.option("--count", default=300, show_default=True)
@click.option("--runs", default=800, show_default=True, help="Of each method, for each network.")
@click.option("--scaling", is_flag=True, help="Try scaled rates alone, in place of all else.")
def main(first, count, runs, scaling):
    failed = replaced = 0
    eager = eager_scaling if scaling else eager_averaging
    for number in range(first, first + count):
        faults, share = check(number, runs, eager=eager)
        if gate.needs_repeat(number, faults):
            faults, share = check(number, 4 * runs, seed=3, eager=eager)
        print(f"{number}: {share:.1%} jumps, {'; '.join(faults[:3]) or 'passes'}", flush=True)
        failed += bool(faults)
        replaced += share < 0.5
    orders = [orders_spanned(random_network(number)) for number in range(first, first + count)]
    print(
        f"{count - failed} of {count} are within the gate, which resolves "
        f"{gate.STANDARD_ERRORS * math.sqrt(2 / runs):.2f} sd. "
        f"In {replaced}, most jumps were replaced. "
        f"Each spans {min(orders):.1f} to {max(orders):.1f} orders of time."
    )
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
