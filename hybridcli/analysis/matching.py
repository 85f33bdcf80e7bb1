"""What two stored results have in common, and each way in which they do not match."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hybridcli.analysis.distances import Values
from hybridcli.analysis.sampling import Sample, early_middle_late, read_sample
from hybridcli.analysis.verdict import Pair
from hybridcli.ensemble.variable_ids import variable_ids
from hybridcli.errors import InputError
from hybridcli.results.stored.ensemble import StoredEnsemble

Notify = Callable[[str], None]

# Reported in their own words below, or of no consequence for the distribution.
_NOT_LISTED = (
    *("method", "runs", "seed", "shard", "timelines", "summary"),
    *("t_end", "points", "times", "select", "scan", "every_firing"),
)
_NAMES_SHOWN = 8


def stored_pairs(
    first: StoredEnsemble,
    second: StoredEnsemble,
    select: Sequence[str] | None,
    at: Sequence[float] | None,
    notice: Notify,
) -> list[Pair]:
    both = f"{first.origin} and {second.origin}"
    if first.settings.quantity != second.settings.quantity:
        raise InputError(
            f"{first.origin} holds {first.settings.quantity} and {second.origin} holds "
            f"{second.settings.quantity}; simulate both with the same --quantity"
        )
    for difference in first.provenance.differences(second.provenance, _NOT_LISTED):
        notice(f"{both} differ in {difference}")
    if (ours := first.provenance.releases) != (theirs := second.provenance.releases):
        notice(f"{both} differ in the version of hybridsim ({'+'.join(ours)}, {'+'.join(theirs)})")
    if _share_streams(first, second):
        notice(f"{both} have the same seed, so they may be closer than independent ensembles")
    variables = variable_ids(select, first) if select else _shared_variables(first, second, notice)
    at = at or early_middle_late(_shared_times(first, second, notice), first.settings.start_time)
    pairs = []
    for scan, one, other in _shared_points(first, second, notice):
        samples = read_sample(one, variables, at), read_sample(other, variables, at)
        runs = max(len(sample.values) for sample in samples)
        pairs.append(Pair(scan, *(_repeated(sample, runs) for sample in samples)))
    return pairs


def _share_streams(first: StoredEnsemble, second: StoredEnsemble) -> bool:
    overlap = first.runs.start < second.runs.stop and second.runs.start < first.runs.stop
    noisy = "ode" not in (first.settings.method, second.settings.method)
    return overlap and noisy and first.settings.seed == second.settings.seed


def _shared_variables(first: StoredEnsemble, second: StoredEnsemble, notice: Notify) -> list[str]:
    shared = [name for name in first.variables if name in second.variables]
    if not shared:
        raise InputError(
            f"{first.origin} has the variables {_listed(first.variables)} and {second.origin} has "
            f"{_listed(second.variables)}; record at least one in both"
        )
    for results in (first, second):
        if alone := [name for name in results.variables if name not in shared]:
            notice(f"only {results.origin} has the variables {_listed(alone)}")
    return shared


def _shared_times(first: StoredEnsemble, second: StoredEnsemble, notice: Notify) -> Values:
    ends = (
        f"{first.origin} ends at time {first.times[-1]:g} and "
        f"{second.origin} at {second.times[-1]:g}"
    )
    nearest = np.searchsorted(second.times, first.times - 1e-9 * np.abs(first.times))
    matches = second.times[np.minimum(nearest, len(second.times) - 1)]
    shared: Values = first.times[np.isclose(first.times, matches, rtol=1e-9, atol=0)]
    if math.isclose(first.times[-1], second.times[-1], rel_tol=1e-9):
        return np.append(shared[shared < first.times[-1]], first.times[-1])
    shared = shared[shared > 0]
    if not len(shared):
        raise InputError(f"{ends}, and no output time after 0 is in both; use the same --t-end")
    notice(f"{ends}; the last time in both is {shared[-1]:g}")
    return shared


def _shared_points(
    first: StoredEnsemble, second: StoredEnsemble, notice: Notify
) -> list[tuple[dict[str, float], StoredEnsemble, StoredEnsemble]]:
    theirs = {frozenset(scan.items()): results for scan, results in second.scan_points()}
    shared = [
        (scan, results, theirs[frozenset(scan.items())])
        for scan, results in first.scan_points()
        if frozenset(scan.items()) in theirs
    ]
    if not shared:
        raise InputError(
            f"{first.origin} scans {_listed(list(first.scan))} and {second.origin} scans "
            f"{_listed(list(second.scan))}, with no point in common; use the same --scan"
        )
    for results in (first, second):
        if alone := results.settings.scan_size - len(shared):
            notice(f"{alone} of the points of the scan in {results.origin} are not in the other")
    return shared


def _repeated(sample: Sample, runs: int) -> Sample:
    """One noise-free run is its whole distribution, not a sample of one."""
    if sample.settings.method == "ode" and len(sample.values) == 1:
        stops = None if sample.stop_times is None else sample.stop_times.repeat(runs)
        return replace(sample, values=sample.values.repeat(runs, axis=0), stop_times=stops)
    return sample


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more or "nothing"
