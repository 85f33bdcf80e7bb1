"""Random networks against the master equation, at the gate's own resolution.

`python -m validation.exact_networks`. Network n follows from n alone, and the families take turns.
The hybrid runs with its defaults. `--method ssa` gets no allowance, and so tests the reference.
"""

import math
import sys
import time
from dataclasses import dataclass, field

import click
import numpy as np

from hybridcli.errors import SimulationError
from hybridcli.master_equation import solve
from hybridcli.model.conservation import conservation_laws
from hybridcli.model.expression import variable
from hybridcli.protocols.timers import with_timers
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.runtime.kernel_cache import KernelCache
from hybridcli.solvers.simulator import Simulator
from validation import gate
from validation.families import FAMILIES, family_of, random_case
from validation.products import Product, moments_of

RUNS = 18_000  # four standard errors are then the gate's 0.03 sd
TOLERANCE = 1e-6
# The law is found on a geometric grid. That offers end times, and bins for the time of a stop.
POINTS_PER_OCTAVE, OCTAVES = 24, 7
OUTPUT_OCTAVES = (2, 1, 0)  # before the end
TICKS = 10_000  # in a run; the gate compares whole numbers
KERNELS = KernelCache()


class Reference:
    """The exact law of a case, and its output times."""

    def __init__(self, case):
        self.network = case.network
        self.names = [each.id for each in case.network.variables]
        product = Product(case.network) if case.has_product else None
        if case.switched is None:
            grid = case.end * 0.5 ** np.array(OUTPUT_OCTAVES)
        else:
            grid = case.end * np.logspace(-OCTAVES, 0, OCTAVES * POINTS_PER_OCTAVE + 1, base=2)
        self.solution = solve(product.others if product else case.network, grid, TOLERANCE)
        self._points = self._output_points(case)
        self.times = tuple(self.solution.times[point] for point in self._points)
        laws = self.solution.probabilities[self._points]
        self._moments = (
            list(product.moments(self.solution))
            if product
            else [moments_of(self.solution.states, law) for law in laws]
        )

    def _output_points(self, case):
        if case.switched is None:
            return list(range(len(OUTPUT_OCTAVES)))
        earliest = OUTPUT_OCTAVES[0] * POINTS_PER_OCTAVE
        shares = self.solution.mean(case.switched)[earliest:]
        last = earliest + int(np.abs(shares - case.share).argmin())
        return [last - octaves * POINTS_PER_OCTAVE for octaves in OUTPUT_OCTAVES]

    def deviations(self, block, exact):
        for j, moment in enumerate(self.times):
            for each in self._at_output(block.values[:, j], j, exact):
                yield each.of(f"t = {moment:.4g}")
        if self.network.stop is not None:
            yield from self._at_stop(block.values[:, -1], block.per_run[:, -1], exact)

    def _at_output(self, sample, j, exact):
        means, covariances = self._moments[j]
        for i, name in enumerate(self.names):
            if i < self.solution.states.shape[1]:
                law = self.solution.law(variable(i), self._points[j])
                found = gate.law_deviations(sample[:, i], *law, exact)
            else:
                sd = math.sqrt(covariances[i, i])
                found = gate.moment_deviations(sample[:, i], means[i], sd, exact=exact)
            yield from (each.of(name) for each in found)
        yield from gate.covariance_deviations(sample, covariances, self.names, exact)

    def _at_stop(self, states, stop_times, exact):
        """Times are rounded up to the grid, with one more point for the runs that never stop."""
        last = self._points[-1]
        grid = np.array(self.solution.times[: last + 1])
        ticks = np.rint(np.append(grid / grid[-1], 2 ** (1 / POINTS_PER_OCTAVE)) * TICKS)
        chances = np.diff(self.solution.stopped[: last + 1], prepend=0, append=1).clip(0)
        sample = ticks[np.searchsorted(grid, stop_times)]  # NaN sorts last
        for each in gate.law_deviations(sample, ticks, chances, exact):
            yield each.of(f"time of the stop, of {TICKS}")
        stopped = states[~np.isnan(stop_times)]
        for i, name in enumerate(self.names if len(stopped) > 1 else ()):
            law = self.solution.law_at_stop(variable(i), last)
            for each in gate.law_deviations(stopped[:, i], *law, exact):
                yield each.of(f"{name} at the stop")


@dataclass
class Outcome:
    faults: list[str]
    worst: float = math.inf  # deviation, as a share of its limit
    shares: list[float] = field(default_factory=lambda: [1.0, 0.0, 0.0])  # of the firings

    def __str__(self):
        jumped, diffused, averaged = self.shares
        return (
            f"{jumped:4.0%} jumped, {diffused:4.0%} diffused, {averaged:4.0%} averaged, "
            f"worst {self.worst:5.2f}, {'; '.join(self.faults[:2]) or 'passes'}"
        )


def check(reference, method, runs, seed):
    model = reference.network
    outputs = [variable(i) for i in range(len(model.variables))]
    options = SolverOptions(reference.times, method=method)
    try:
        simulator = Simulator(with_timers(model), options, outputs, cache=KERNELS)
        block = simulator.simulate(seed, range(runs))
    except SimulationError as error:
        return Outcome([str(error)])
    deviations = sorted(reference.deviations(block, method == "ssa"), key=lambda each: -each.share)
    start = np.broadcast_to([each.initial for each in model.variables], block.values[:, :1].shape)
    paths = np.concatenate([start, block.values], axis=1)
    faults = gate.invariants(paths, conservation_laws(model))
    faults += [*gate.faults_among(deviations), *block.warnings]
    averaged = block.averaged.sum()
    firings = np.array([block.jumps.sum(), block.diffused.sum() - averaged, averaged])
    return Outcome(faults, deviations[0].share, list(firings / firings.sum()))


@click.command(help=__doc__)
@click.option("--first", default=0, show_default=True)
@click.option("--count", default=300, show_default=True)
@click.option("--family", type=click.Choice(list(FAMILIES)), help="Only its networks among those.")
@click.option("--method", type=click.Choice(["hybrid", "ssa"]), default="hybrid", show_default=True)
@click.option("--runs", default=RUNS, show_default=True, help="For each network.")
def main(first, count, family, method, runs):
    numbers = [n for n in range(first, first + count) if family in (None, family_of(n))]
    if not numbers:
        raise click.UsageError(f"No network is chosen. Use a --count of {len(FAMILIES)} or more.")
    failed = repeated = replaced = 0
    # By family, so that each kernel is written once.
    for number in sorted(numbers, key=lambda n: n % len(FAMILIES)):
        label, began = f"{number:4} {family_of(number):17}", time.process_time()
        reference = Reference(random_case(number))
        solved = time.process_time()
        outcome = check(reference, method, runs, seed=2 * number)
        if gate.needs_repeat(label, outcome.faults):
            outcome = check(reference, method, 2 * runs, seed=2 * number + 1)
            repeated += 1
        seconds = f"{solved - began:.1f} s exact, {time.process_time() - solved:.1f} s runs"
        print(f"{label}: {outcome} ({seconds})", flush=True)
        failed += bool(outcome.faults)
        replaced += outcome.shares[0] < 0.5
    print(
        f"{len(numbers) - failed} of {len(numbers)} are within the gate, which resolves "
        f"{gate.STANDARD_ERRORS / math.sqrt(runs):.3f} sd. {repeated} were repeated. "
        f"In {replaced}, most jumps were replaced."
    )
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
