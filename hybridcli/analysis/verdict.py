"""Two ensembles side by side: the distances between them, and the verdict."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

import numpy as np

from hybridcli.analysis import distances
from hybridcli.analysis.distances import Values
from hybridcli.analysis.lattice import Lattice
from hybridcli.analysis.sampling import Sample
from hybridcli.errors import InputError
from hybridcli.model.labels import Labels
from hybridcli.results.contents.stopping import Stopping
from hybridcli.settings.definition import scan_text

# Two ensembles of one law are called different this often at most, over the whole table.
FALSE_ALARM_RATE = 0.01
# A value that no molecule moves differs between methods by integration error alone.
_INTEGRATION_ERROR = 1e-4

Verdict = Literal["agrees", "differs", "exceeds"]


@dataclass(frozen=True)
class Side:
    """One of the two ensembles."""

    label: str
    method: str
    runs: int
    seed: int | None
    seconds: float | None  # of simulation, without compiling; None for stored results
    diffused_share: float  # of all firings
    failed_runs: int = 0  # by the last time that is compared, over all points of a scan
    stopping: tuple[Stopping, ...] = ()  # by then too; one for each point of a scan, with --stop
    averaged_share: float = 0.0  # of all firings; they count as diffused too


@dataclass(frozen=True)
class Row:
    """One variable at one time. Each pair has the reference first."""

    variable: str
    time: float
    scan: Mapping[str, float]
    means: tuple[float, float]
    sds: tuple[float, float]
    wasserstein: float
    wasserstein_noise: float
    ks: float
    ks_noise: float
    verdict: Verdict  # exceeds: the KS distance is above `max_ks` by more than noise
    samples: tuple[Values, Values] = field(repr=False, compare=False)  # as the KS distance saw them
    step: float | None = None  # what they were rounded to: one molecule, in the variable's unit
    # The share of runs that have failed by this time, and are in none of the above.
    failed_shares: tuple[float, float] = (0.0, 0.0)

    @property
    def failed_gap(self) -> float:
        return abs(self.failed_shares[0] - self.failed_shares[1])


@dataclass(frozen=True)
class Comparison:
    """How far two ensembles are apart, in each variable at each time."""

    reference: Side
    other: Side
    rows: tuple[Row, ...]
    max_ks: float | None = None
    notices: tuple[str, ...] = ()
    labels: Labels = field(default_factory=Labels, repr=False, compare=False)

    @property
    def agrees(self) -> bool:
        """Whether every distance is within sampling noise."""
        return all(row.verdict == "agrees" for row in self.rows)

    @property
    def passed(self) -> bool:
        """False when a KS distance exceeds `max_ks` by more than sampling noise."""
        return all(row.verdict != "exceeds" for row in self.rows)

    @property
    def worst(self) -> Row:
        return max(self.rows, key=lambda row: row.ks)

    @property
    def speedup(self) -> float | None:
        first, second = self.reference.seconds, self.other.seconds
        return first / second if first and second else None

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, with None for what is not finite."""
        return {
            "agrees": self.agrees,
            "passed": self.passed,
            "max_ks": self.max_ks,
            "false_alarm_rate": FALSE_ALARM_RATE,
            "speedup": self.speedup,
            "reference": _plain(self.reference),
            "other": _plain(self.other),
            "rows": [_plain(row) for row in self.rows],
            "notices": list(self.notices),
        }


class Pair(NamedTuple):
    """Two samples of the same variables and times, at one point of a scan."""

    scan: Mapping[str, float]
    reference: Sample
    other: Sample


def risk_per_distance(rows: int) -> float:
    """Bonferroni's share of the false alarm rate: each row has two distances."""
    return FALSE_ALARM_RATE / (2 * rows)


def rows_of(pairs: Sequence[Pair], max_ks: float | None = None) -> tuple[Row, ...]:
    pairs = [_with_stop_times(pair) for pair in pairs]
    count = sum(pair.reference.values[0].size for pair in pairs)
    # The shares of failed runs are one more test at each time.
    count += sum(len(a.times) for _, a, b in pairs if a.failed_runs or b.failed_runs)
    risk = risk_per_distance(count)
    with np.errstate(invalid="ignore", over="ignore"):  # a recorded value may not be finite
        return tuple(row for pair in pairs for row in _rows_at_point(pair, risk, max_ks))


def _with_stop_times(pair: Pair) -> Pair:
    scan, reference, other = pair
    if reference.stop_times is None or other.stop_times is None:
        return pair
    return Pair(scan, reference.with_stop_times(), other.with_stop_times())


def _rows_at_point(pair: Pair, risk: float, max_ks: float | None) -> Iterator[Row]:
    scan, reference, other = pair
    for i, time in enumerate(reference.times):
        ours, theirs = (_survivors(sample, i, scan) for sample in (reference, other))
        runs = len(reference.values), len(other.values)
        failed = (runs[0] - len(ours)) / runs[0], (runs[1] - len(theirs)) / runs[1]
        # Survivors may agree though far more runs fail on one side. The gap between the shares
        # is the KS distance of whether a run has failed.
        failed_excess = abs(failed[0] - failed[1]) - distances.ks_noise(*runs, risk)
        for j, variable in enumerate(reference.variables):
            first, second = ours[:, j], theirs[:, j]
            lattice = _shared(reference.lattices[j], other.lattices[j])
            whole = _rounded(first, second, lattice)
            # Fractions of molecules add to the area between the distributions, but are no error.
            fractions = np.abs(first - whole[0]).mean() + np.abs(second - whole[1]).mean()
            wasserstein = distances.wasserstein_distance(first, second)
            wasserstein_noise = distances.wasserstein_noise(*whole, risk) + float(fractions)
            ks = distances.ks_distance(*whole)
            ks_noise = distances.ks_noise(len(first), len(second), risk)
            verdict: Verdict = "agrees"
            if max_ks is not None and (ks > max_ks + ks_noise or failed_excess > max_ks):
                verdict = "exceeds"
            elif ks > ks_noise or wasserstein > wasserstein_noise * (1 + 1e-9) or failed_excess > 0:
                verdict = "differs"
            yield Row(
                variable=variable,
                time=time,
                scan=scan,
                means=(float(first.mean()), float(second.mean())),
                sds=(_sd(first), _sd(second)),
                wasserstein=wasserstein,
                wasserstein_noise=wasserstein_noise,
                ks=ks,
                ks_noise=ks_noise,
                verdict=verdict,
                samples=whole,
                step=lattice.step if lattice else None,
                failed_shares=failed,
            )


def _survivors(sample: Sample, index: int, scan: Mapping[str, float]) -> Values:
    if not len(values := sample.survivors(index)):
        place = f" at {scan_text(scan)} of the scan" if scan else ""
        raise InputError(
            f"every {sample.settings.method} run{place} has failed by t = {sample.times[index]:g}, "
            "so there is nothing to compare; choose an earlier time with --at"
        )
    return values


def _shared(first: Lattice | None, second: Lattice | None) -> Lattice | None:
    """A noise-free ensemble has no lattice of its own, and takes the other's."""
    return None if first and second and first != second else first or second


def _rounded(first: Values, second: Values, lattice: Lattice | None) -> tuple[Values, Values]:
    if lattice:
        return lattice.nearest(first), lattice.nearest(second)
    pooled = np.concatenate([first, second])
    if np.ptp(pooled) < _INTEGRATION_ERROR * abs(pooled[0]):
        return np.full_like(first, pooled[0]), np.full_like(second, pooled[0])
    return first, second


def _sd(values: Values) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan


def _plain(value: Any) -> Any:
    if isinstance(value, Side | Row | Stopping):
        return {each.name: _plain(getattr(value, each.name)) for each in fields(value) if each.repr}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
