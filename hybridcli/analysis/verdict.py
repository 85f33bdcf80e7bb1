"""An ensemble beside its reference: the distances between them, and the verdict."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from hybridcli.analysis import distances
from hybridcli.analysis.distances import Values
from hybridcli.analysis.exact import ExactLaws
from hybridcli.analysis.lattice import Lattice
from hybridcli.analysis.one_sample import KnownLaw
from hybridcli.analysis.sampling import Sample
from hybridcli.analysis.targets import ReferenceKind
from hybridcli.errors import InputError
from hybridcli.model.labels import Labels
from hybridcli.settings.definition import scan_text
from hybridcli.statistics.stopping import Stopping

# Two ensembles of one law are called different this often at most, over the whole table.
FALSE_ALARM_RATE = 0.01
# A value that no molecule moves differs between methods by integration error alone.
_INTEGRATION_ERROR = 1e-4
_ROUNDING_ERROR = 1e-12  # by which the kernel and the host may differ in one formula
_FEWEST_QUANTILES = 2000  # that stand for a law in a figure

Verdict = Literal["agrees", "differs", "exceeds"]


@dataclass(frozen=True)
class Side:
    """One of the two ensembles, or the master equation, which has no runs."""

    label: str
    method: str
    runs: int
    seed: int | None
    seconds: float | None  # of simulation, without compiling; None for stored results
    diffused_share: float  # of all firings
    failed_runs: int = 0  # by the last time that is compared, over all points of a scan
    stopping: tuple[Stopping, ...] = ()  # by then too; one for each point of a scan, with --stop
    averaged_share: float = 0.0  # of all firings; they count as diffused too
    eps: float | None = None  # of a hybrid that chooses its own partition
    # Of the master equation: the most probability that it misplaces, and with --stop the chance
    # of a stop by the last time, at each point of a scan.
    law_error: float | None = None
    stop_chances: tuple[float, ...] = ()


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
    # The shift that reaches the noise level of W1, in sds of the reference. NaN if that has none.
    resolution_sd: float = math.nan

    @property
    def failed_gap(self) -> float:
        return abs(self.failed_shares[0] - self.failed_shares[1])


@dataclass(frozen=True)
class Comparison:
    """How far an ensemble is from its reference, in each variable at each time."""

    reference: Side
    other: Side
    rows: tuple[Row, ...]
    max_ks: float | None = None
    notices: tuple[str, ...] = ()
    labels: Labels = field(default_factory=Labels, repr=False, compare=False)
    reference_kind: ReferenceKind | Literal["stored"] = "stored"
    ssa_seconds: float | None = None  # for as many runs as `other` has
    speedup_is_forecast: bool = False  # SSA did not make them all

    @property
    def reference_is_exact(self) -> bool:
        return self.reference.method in ("master-equation", "ssa")

    @property
    def resolution_ks(self) -> float:
        """The KS distance that would be seen about half the time, in the least sensitive row."""
        return min(1.0, max(row.ks_noise for row in self.rows))

    @property
    def resolution_sd(self) -> float:
        """The same for a shift, in sds. NaN if nothing varies."""
        return float(np.fmax.reduce([row.resolution_sd for row in self.rows]))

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
        """Over SSA."""
        first, second = self.ssa_seconds, self.other.seconds
        return first / second if first and second else None

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, with None for what is not finite."""
        return {
            "agrees": self.agrees,
            "passed": self.passed,
            "max_ks": self.max_ks,
            "false_alarm_rate": FALSE_ALARM_RATE,
            "speedup": self.speedup,
            "speedup_is_forecast": self.speedup_is_forecast,
            "reference_kind": self.reference_kind,
            "reference_is_exact": self.reference_is_exact,
            "resolution_ks": self.resolution_ks,
            "resolution_sd": _plain(self.resolution_sd),
            "reference": _plain(self.reference),
            "other": _plain(self.other),
            "rows": [_plain(row) for row in self.rows],
            "notices": list(self.notices),
        }


class Pair(NamedTuple):
    """A sample and its reference, of the same variables and times, at one point of a scan."""

    scan: Mapping[str, float]
    reference: Sample | ExactLaws
    other: Sample


class _Measures(NamedTuple):
    """What a row takes from its reference, be that a sample or a law."""

    mean: float
    sd: float
    wasserstein: float
    wasserstein_noise: float
    ks: float
    ks_noise: float
    samples: tuple[Values, Values]


def risk_per_distance(rows: int) -> float:
    """Bonferroni's share of the false alarm rate: each row has two distances."""
    return FALSE_ALARM_RATE / (2 * rows)


def rows_of(pairs: Sequence[Pair], max_ks: float | None = None) -> tuple[Row, ...]:
    pairs = [_with_stop_times(pair) for pair in pairs]
    count = sum(pair.other.values[0].size for pair in pairs)
    # The shares of failed runs are one more test at each time.
    count += sum(
        len(b.times)
        for _, a, b in pairs
        if b.failed_runs or (isinstance(a, Sample) and a.failed_runs)
    )
    risk = risk_per_distance(count)
    with np.errstate(invalid="ignore", over="ignore"):  # a recorded value may not be finite
        return tuple(row for pair in pairs for row in _rows_at_point(pair, risk, max_ks))


def _with_stop_times(pair: Pair) -> Pair:
    scan, reference, other = pair
    if isinstance(reference, ExactLaws) or reference.stop_times is None or other.stop_times is None:
        return pair
    return Pair(scan, reference.with_stop_times(), other.with_stop_times())


def _rows_at_point(pair: Pair, risk: float, max_ks: float | None) -> Iterator[Row]:
    scan, reference, other = pair
    for i, time in enumerate(other.times):
        ours: Sequence[KnownLaw] | Values
        if isinstance(reference, ExactLaws):
            ours, runs, failed_share = reference.laws[i], math.inf, 0.0
        else:
            ours, runs = _survivors(reference, i, scan).T, len(reference.values)
            failed_share = (runs - ours.shape[1]) / runs
        theirs = _survivors(other, i, scan)
        failed = failed_share, (len(other.values) - len(theirs)) / len(other.values)
        # Survivors may agree though far more runs fail on one side. The gap between the shares
        # is the KS distance of whether a run has failed.
        failed_noise = distances.ks_noise(runs, len(other.values), risk)
        failed_excess = abs(failed[0] - failed[1]) - failed_noise
        for j, variable in enumerate(other.variables):
            first, second = ours[j], theirs[:, j]
            lattice = _shared(reference.lattices[j], other.lattices[j])
            if isinstance(first, KnownLaw):
                found = _against_law(first, second, lattice, risk)
            else:
                found = _against_sample(first, second, lattice, risk)
            yield Row(
                variable=variable,
                time=time,
                scan=scan,
                means=(found.mean, float(second.mean())),
                sds=(found.sd, _sd(second)),
                wasserstein=found.wasserstein,
                wasserstein_noise=found.wasserstein_noise,
                ks=found.ks,
                ks_noise=found.ks_noise,
                verdict=_verdict(found, failed_excess, max_ks),
                samples=found.samples,
                step=lattice.step if lattice else None,
                failed_shares=failed,
                resolution_sd=_resolution_sd(found),
            )


def _against_sample(
    first: Values, second: Values, lattice: Lattice | None, risk: float
) -> _Measures:
    whole = _rounded(first, second, lattice)
    # Fractions of molecules add to the area between the distributions, but are no error.
    fractions = np.abs(first - whole[0]).mean() + np.abs(second - whole[1]).mean()
    return _Measures(
        float(first.mean()),
        _sd(first),
        distances.wasserstein_distance(first, second),
        distances.wasserstein_noise(*whole, risk) + float(fractions),
        distances.ks_distance(*whole),
        distances.ks_noise(len(first), len(second), risk),
        whole,
    )


def _against_law(law: KnownLaw, sample: Values, lattice: Lattice | None, risk: float) -> _Measures:
    both = _rounded(law.values, sample, lattice)
    values, whole = both if lattice else _tied(*both)
    fractions = law.probabilities @ np.abs(law.values - values) + np.abs(sample - whole).mean()
    rounded = replace(law, values=values)
    return _Measures(
        law.mean,
        law.sd,
        law.wasserstein_distance(sample),
        rounded.wasserstein_noise(whole, risk) + float(fractions),
        rounded.ks_distance(whole),
        rounded.ks_noise(len(sample), risk),
        (rounded.quantiles(max(len(sample), _FEWEST_QUANTILES)), whole),
    )


def _verdict(found: _Measures, failed_excess: float, max_ks: float | None) -> Verdict:
    if max_ks is not None and (found.ks > max_ks + found.ks_noise or failed_excess > max_ks):
        return "exceeds"
    is_moved = found.wasserstein > found.wasserstein_noise * (1 + 1e-9)
    return "differs" if found.ks > found.ks_noise or is_moved or failed_excess > 0 else "agrees"


def _resolution_sd(found: _Measures) -> float:
    """A shift moves W1 by its own size."""
    varies = found.sd > 0 and np.ptp(found.samples[0]) > 0
    return found.wasserstein_noise / found.sd if varies else math.nan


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


def _tied(first: Values, second: Values) -> tuple[Values, Values]:
    """With values that differ by rounding alone made equal."""
    values, places = np.unique(np.concatenate([first, second]), return_inverse=True)
    is_new = np.append(True, ~np.isclose(values[1:], values[:-1], rtol=_ROUNDING_ERROR, atol=0))
    tied = values[is_new][np.cumsum(is_new) - 1][places]
    return tied[: len(first)], tied[len(first) :]


def _sd(values: Values) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan


def _plain(value: Any) -> Any:
    if isinstance(value, Side | Row | Stopping):
        return {each.name: _plain(getattr(value, each.name)) for each in fields(value) if each.repr}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
