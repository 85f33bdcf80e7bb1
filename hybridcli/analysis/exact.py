"""The master equation's laws of what an ensemble has recorded."""

import math
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hybridcli.analysis.distances import Values
from hybridcli.analysis.lattice import Lattice, lattice_of
from hybridcli.analysis.one_sample import KnownLaw
from hybridcli.analysis.sampling import Sample, exactly
from hybridcli.ensemble.job import network_for, solver_options
from hybridcli.errors import InputError
from hybridcli.sbml import Model
from hybridcli.settings import flag_of, with_values

_STOP_QUANTILES, _EVEN_STOP_BINS = 64, 16
_EVENT_PRECISION = 1e-6  # relative; stops that share an instant must share a bin
_SDS_SPANNED = 6  # fewer than a projection needs


@dataclass(frozen=True)
class ExactLaws:
    """What a `Sample` would be with endless runs."""

    laws: tuple[tuple[KnownLaw, ...], ...]  # [time][variable], with any stop time last
    lattices: tuple[Lattice | None, ...]  # by variable
    seconds: float
    stopped: float | None  # with a stop, its chance by the last time
    warnings: tuple[str, ...]

    @property
    def error(self) -> float:
        return max(law.error for laws in self.laws for law in laws)


def exact_laws(model: Model, sample: Sample, seconds: float) -> tuple[ExactLaws, Sample]:
    """With the sample to hold against them, which has any stop time as a binned variable."""
    from hybridcli.master_equation import solve

    started, settings = time.perf_counter(), exactly(sample.settings)
    if settings.tables:
        flags = " and ".join(map(flag_of, settings.tables))
        raise InputError(f"The master equation cannot give each run its own values from {flags}.")
    network = network_for(model, settings)
    outputs = [getattr(network.observables[name], settings.quantity) for name in sample.variables]
    times = np.union1d(sample.times, _stop_bins(sample))
    since_start = solver_options(with_values(settings, times=times.tolist())).times
    solution = solve(network, since_start, seconds=seconds)
    errors = np.maximum.accumulate(solution.lost + solution.integration_error)
    points = np.searchsorted(times, sample.times).tolist()
    laws = [[KnownLaw.of(*solution.law(x, i), errors[i]) for x in outputs] for i in points]
    lattices, stopped = [lattice_of(network, output) for output in outputs], None
    if (stop_times := sample.stop_times) is not None:
        sample, shares = sample.with_stop_times(), solution.stopped
        lattices, stopped = [*lattices, None], float(shares[-1])
        bins, centres = _binned(stop_times, times, settings.start_time)
        for row, i in enumerate(points):
            values = np.append(centres[: i + 1], times[i])
            masses = np.diff(shares[: i + 1], prepend=0, append=1).clip(0)
            laws[row].append(KnownLaw.of(values, masses, errors[i]))
            sample.values[:, row, -1] = values[np.minimum(bins, i + 1)]
    spent = time.perf_counter() - started
    found = ExactLaws(tuple(map(tuple, laws)), tuple(lattices), spent, stopped, solution.warnings)
    return found, sample


def states_spanned(sample: Sample) -> float:
    """Roughly how many states the recorded counts spread over, along their principal axes."""
    steps = {j: lattice.step for j, lattice in enumerate(sample.lattices) if lattice}
    most = 1.0
    for i in range(len(sample.times)):
        counts = sample.survivors(i)[:, list(steps)] / list(steps.values())
        if counts.size and np.isfinite(counts).all():
            sds = np.linalg.svd(counts - counts.mean(axis=0), compute_uv=False) / len(counts) ** 0.5
            most = max(most, math.prod(np.maximum(1, _SDS_SPANNED * sds).tolist()))
    return most


def _stop_bins(sample: Sample) -> Values:
    """The upper edges. They follow the runs, since stop times may span decades.

    That raises no false alarm: binning only lowers the KS distance, wherever the edges lie.
    """
    if sample.stop_times is None:
        return np.empty(0)
    start, span = sample.settings.start_time, sample.times[-1] - sample.settings.start_time
    edges = [np.linspace(0, span, _EVEN_STOP_BINS, endpoint=False)]
    waits = sample.stop_times[sample.stop_times > start] - start
    if len(waits):
        levels = np.linspace(0, 1, _STOP_QUANTILES + 1)
        edges.append(np.quantile(waits, levels, method="lower") * (1 + _EVENT_PRECISION))
        edges.append(waits.max() * 2.0 ** np.arange(1, 6))
    ends = start + np.concatenate(edges)
    return ends[ends < sample.times[-1]]


def _binned(stop_times: Values, edges: Values, start: float) -> tuple[NDArray[np.intp], Values]:
    """Each run's bin, and each bin's time: the mean of its runs, or without any its middle."""
    slack = _EVENT_PRECISION / 2 * (edges - start)
    bins = np.searchsorted(edges + slack, stop_times)  # a run that goes on is past the last
    counts, sums = (np.bincount(bins, x, len(edges) + 1)[:-1] for x in (None, stop_times))
    middles = (np.append(start, edges[:-1]) + edges) / 2
    return bins, np.where(counts > 0, sums / np.maximum(counts, 1), middles).clip(max=edges)
