"""Random first-order networks with rate constants over eight orders, against their exact moments.

`python -m validation.linear_networks`. Network n follows from n alone. No SSA is needed, so it may
hold far more firings than that could make. Three in four have an event or a switch.
"""

import math
import sys
from contextlib import nullcontext, suppress

import click
import numpy as np

from hybridcli.errors import SimulationError
from hybridcli.model.conservation import conservation_laws
from hybridcli.model.expression import variable
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.runtime.kernel_cache import KernelCache
from validation import gate
from validation.first_order import TIMES, FirstOrderNetwork
from validation.published import TimedSimulator, TooSlowError
from validation.random_networks import eager_averaging

FEWEST_SEEN = 100  # of an ensemble's molecules or departures from the mean, to judge a species
FEWEST_RUNS = 256
KERNELS = {False: KernelCache(), True: KernelCache()}


def _faults(values, linear):
    faults = []
    for point, first, moments in linear.expectations():
        for i, (mean, variance) in enumerate(zip(*moments, strict=True)):
            if min(mean, variance) * len(values) >= FEWEST_SEEN:
                found = gate.against_moments(values[:, point, first + i], mean, math.sqrt(variance))
                faults += [f"t = {TIMES[point]}, variable {first + i}: {each}" for each in found]
    return faults


def _sample(model, runs, seed, seconds, is_eager):
    """As many of the runs as fit in the time, or None if those are too few."""
    outputs = [variable(i) for i in range(len(model.variables))]
    options = SolverOptions(TIMES, delta=1.0)
    with eager_averaging() if is_eager else nullcontext(), suppress(TooSlowError):
        simulator = TimedSimulator(model, options, outputs, cache=KERNELS[is_eager])
        _, taken = simulator.timed_block(seed, range(FEWEST_RUNS), seconds)
        runs = min(runs, max(FEWEST_RUNS, int(FEWEST_RUNS * seconds / taken)))
        return simulator.simulate(seed, range(runs))
    return None


def check(number, runs, seconds=math.inf, seed=1, is_eager=True):
    """The faults, and the runs that were made."""
    linear = FirstOrderNetwork(number)
    model = linear.network()
    try:
        block = _sample(model, runs, seed, min(seconds, 1e6), is_eager)
    except SimulationError as error:
        return [str(error)], 0
    if block is None:
        return [], 0
    laws = [] if model.events else conservation_laws(model)
    faults = [*block.warnings, *_faults(block.values, linear), *gate.invariants(block.values, laws)]
    return faults, len(block.values)


@click.command(help=__doc__)
@click.option("--first", default=0, show_default=True)
@click.option("--count", default=400, show_default=True)
@click.option("--runs", default=4000, show_default=True, help="At most, for each network.")
@click.option("--seconds", default=1.0, show_default=True, help="For each network.")
@click.option("--eager/--default-costs", default=True, help="Whether any averaging seems to pay.")
def main(first, count, runs, seconds, eager):
    failed, sizes = 0, []
    for number in range(first, first + count):
        faults, made = check(number, runs, seconds, is_eager=eager)
        if gate.needs_repeat(number, faults):
            faults, made = check(number, 2 * runs, 4 * seconds, seed=2, is_eager=eager)
        verdict = "; ".join(faults[:3]) or ("passes" if made else "too slow to check")
        print(f"{number}: {made} runs, {verdict}", flush=True)
        failed += bool(faults)
        sizes += [made] * bool(made or faults)
    print(
        f"{len(sizes) - failed} of {len(sizes)} are within the gate, and {count - len(sizes)} more "
        f"were too slow. The median check resolves "
        f"{gate.STANDARD_ERRORS / math.sqrt(np.median(sizes)):.2f} sd."
    )
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
