"""Random first-order networks with rate constants over eight orders, against their exact moments.

`python -m validation.linear_networks`. Network n follows from n alone. The moments of such a network
solve linear equations, so it may hold far more firings than SSA could make. In every other shape, an
event at a random time copies all counts, and the copies are checked too.
"""

import math
import sys
from contextlib import nullcontext, suppress
from dataclasses import replace

import click
import numpy as np
from scipy import linalg, special

from hybridcli.errors import SimulationError
from hybridcli.model.conservation import conservation_laws
from hybridcli.model.expression import apply, captured, variable
from hybridcli.model.network import Event, Variable
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.runtime.kernel_cache import KernelCache
from validation import gate
from validation.networks import network
from validation.published import TimedSimulator, TooSlowError
from validation.random_networks import eager_averaging

NETWORKS_PER_SHAPE = 20  # these differ only in their numbers, and so share a kernel
TIMES = (0.1, 0.4, 1.0)
TICKS, TICK_RATE = 10, 50  # the event comes at that firing of a clock, long before the end
LARGEST_MEAN = 1e8  # beyond it, the moments of the scarce species lose their digits
FEWEST_SEEN = 100  # of an ensemble's molecules or departures from the mean, to judge a species
FEWEST_RUNS = 256
_QUADRATURE_NODES = 40
KERNELS = {False: KernelCache(), True: KernelCache()}


class LinearNetwork:
    """Up to three groups of forms. A form may catalyse the making of one in a later group."""

    def __init__(self, number):
        shape = np.random.default_rng(number // NETWORKS_PER_SHAPE)
        self.has_event = number // NETWORKS_PER_SHAPE % 2 == 1
        self.size, self.reactions = 0, []  # each is: what it reads, takes and makes, or None
        for _ in range(shape.integers(1, 4)):
            self._add_group(shape)
        numbers = np.random.default_rng([number, 1])
        self._draw_numbers(numbers)
        while max(self.moments(time)[0].max() for time in TIMES) > LARGEST_MEAN:
            self._draw_numbers(numbers)

    def _add_group(self, shape):
        forms = range(self.size, self.size + shape.integers(1, 5))
        for i in forms[1:]:
            earlier = int(shape.integers(forms[0], i))
            self.reactions += [(earlier, earlier, i)]
            later = earlier if shape.random() < 0.6 else int(shape.choice(forms))
            self.reactions += [(i, i, later)] * (later != i)
        if self.size or len(forms) == 1 or shape.random() < 0.7:
            catalyst = int(shape.integers(self.size)) if self.size else None
            self.reactions += [(catalyst, None, forms[0])]
            leaves = int(shape.choice(forms))
            self.reactions += [(leaves, leaves, None)] * (shape.random() < 0.85)
        self.size = forms.stop

    def _draw_numbers(self, numbers):
        highest = [7 if taken is not None else 5 for _, taken, _ in self.reactions]
        self.constants = 10 ** numbers.uniform(-1, highest)
        is_present = numbers.random(self.size) < 0.6
        self.start = np.round(10 ** numbers.uniform(0, 4, self.size)) * is_present

    def network(self):
        def name(i):
            return "" if i is None else f"S{i}"

        words = [
            f"{name(taken)} -> {name(made)}: k{k} * {name(read) or 1}"
            for k, (read, taken, made) in enumerate(self.reactions)
        ]
        model = network(
            *words,
            *[f"-> Clock: {TICK_RATE}"] * self.has_event,
            constants={f"k{k}": float(value) for k, value in enumerate(self.constants)},
            **{name(i): count for i, count in enumerate(self.start)},
        )
        if not self.has_event:
            return model
        counts = range(self.size)
        event = Event(
            "copy",
            apply("le", TICKS, variable(self.size)),
            tuple(map(variable, counts)),
            tuple((self.size + 1 + i, captured(i)) for i in counts),
        )
        copies = tuple(Variable(f"copy of S{i}", 0.0) for i in counts)
        return replace(model, variables=model.variables + copies, events=(event,))

    def moments(self, time):
        """Means and variances, from m' = Σ ν a(m) and C' = JC + CJᵀ + Σ ννᵀ a(m)."""
        n, unit = self.size, np.eye(self.size)
        generator = np.zeros((n + 1 + n * n,) * 2)  # on the means, 1, and the covariances
        for (read, taken, made), constant in zip(self.reactions, self.constants, strict=True):
            change = (0 if made is None else unit[made]) - (0 if taken is None else unit[taken])
            column = n if read is None else read
            generator[:n, column] += constant * change
            generator[n + 1 :, column] += constant * np.outer(change, change).ravel()
        jacobian = generator[:n, :n]
        generator[n + 1 :, n + 1 :] = np.kron(jacobian, unit) + np.kron(unit, jacobian)
        values = linalg.expm(generator * time)[:, : n + 1] @ np.append(self.start, 1)
        return values[:n], np.maximum(values[n + 1 :: n + 1], 0)

    def moments_at_event(self):
        """Its time has Erlang's law."""
        nodes, weights = special.roots_genlaguerre(_QUADRATURE_NODES, TICKS - 1)
        means, variances = np.swapaxes([self.moments(node / TICK_RATE) for node in nodes], 0, 1)
        mean = np.average(means, axis=0, weights=weights)
        return mean, np.average(variances + (means - mean) ** 2, axis=0, weights=weights)


def _faults(sample, moments, label):
    faults = []
    for i, (mean, variance) in enumerate(zip(*moments, strict=True)):
        if min(mean, variance) * len(sample) >= FEWEST_SEEN:
            found = gate.against_moments(sample[:, i], mean, math.sqrt(variance))
            faults += [f"{label}, S{i}: {fault}" for fault in found]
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
    linear = LinearNetwork(number)
    model = linear.network()
    try:
        block = _sample(model, runs, seed, min(seconds, 1e6), is_eager)
    except SimulationError as error:
        return [str(error)], 0
    if block is None:
        return [], 0
    faults = list(block.warnings)
    for j, time in enumerate(TIMES):
        faults += _faults(block.values[:, j], linear.moments(time), f"t = {time}")
    if linear.has_event:
        copies = block.values[:, -1, linear.size + 1 :]
        faults += _faults(copies, linear.moments_at_event(), "at the event")
    return faults + gate.invariants(block.values, conservation_laws(model)), len(block.values)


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
        if faults:  # among so many comparisons a few miss by chance, but not again on new runs
            print(f"{number}: repeated, after {faults[0]}", flush=True)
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
