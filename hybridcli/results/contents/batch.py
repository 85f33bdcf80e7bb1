"""What is kept of a block of runs, and the running totals over blocks."""

import operator
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hybridcli.model.block import SWITCH, Block, RunFailure
from hybridcli.results.contents.failures import Times, failure_times, surviving
from hybridcli.results.contents.moments import Array, Moments
from hybridcli.results.contents.violations import Violation, notices_of, summed


@dataclass(frozen=True)
class Work:
    """What simulating took, in exact integers, so that totals are the same in any order."""

    jumps: int = 0  # firings simulated one by one
    diffused: int = 0  # firings that diffusion replaced
    steps: int = 0  # integration steps tried
    averaged: int = 0  # those of the diffused firings that averaging replaced

    def __add__(self, other: "Work") -> "Work":
        return Work(*map(operator.add, astuple(self), astuple(other)))

    @property
    def diffused_share(self) -> float:
        return self.diffused / max(self.jumps + self.diffused, 1)

    @property
    def averaged_share(self) -> float:
        return self.averaged / max(self.jumps + self.diffused, 1)

    def to_stored(self) -> dict[str, Any]:
        """Release 0.1.0 reads `work`, and refuses a key in it that it does not know."""
        work = asdict(self)
        return {"work": work} | ({"averaged": n} if (n := work.pop("averaged")) else {})

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**stored["work"], averaged=stored.get("averaged", 0))


@dataclass(frozen=True)
class Batch:
    """Consecutive runs at one point of the scan. The fields are described in `Block`."""

    point: int
    runs: range
    values: Array  # [run, time, variable]; a summary has no runs here
    moments: Moments  # [time, variable]; outside a summary, of the last time alone
    switches: NDArray[np.void]
    fast_ticks: NDArray[np.int64]
    work: Work = field(default_factory=Work)
    notices: tuple[str, ...] = ()
    failures: tuple[RunFailure, ...] = ()
    per_run: Array = field(default_factory=lambda: np.empty((0, 0)))  # as in `Provenance`
    firings: Array = field(default_factory=lambda: np.empty((0, 0)))
    violations: tuple[Violation, ...] = ()
    averaging: NDArray[np.void] = field(default_factory=lambda: np.empty(0, SWITCH))
    records: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, block: Block, point: int, summary: bool, times: Times = ()) -> Self:
        """The output `times` tell from where a failed run is left out."""
        kept, mask = slice(None) if summary else slice(-1, None), None
        if block.failures:
            mask = surviving(failure_times(block.failures, block.runs), times[kept])
        return cls(
            point,
            block.runs,
            block.values[:0].copy() if summary else block.values,
            Moments.of(block.runs.start, block.values[:, kept], mask),
            block.switches,
            block.fast_ticks,
            Work(*map(_total, (block.jumps, block.diffused, block.steps, block.averaged))),
            block.warnings,
            block.failures,
            firings=block.firings,
            averaging=block.averaging,
            records=block.records,
        )

    @property
    def nbytes(self) -> int:
        moments = sum(2 * node.mean.nbytes for node in self.moments.nodes)
        arrays = self.values, self.switches, self.fast_ticks, self.per_run, self.firings
        return (
            sum(array.nbytes for array in (*arrays, self.averaging, *self.records.values()))
            + moments
        )

    def followed_by(self, later: "Batch") -> "Batch":
        return Batch(
            self.point,
            range(self.runs.start, later.runs.stop),
            np.concatenate([self.values, later.values]),
            self.moments + later.moments,
            np.concatenate([self.switches, later.switches]),
            self.fast_ticks + later.fast_ticks,
            self.work + later.work,
            each_once(self.notices, later.notices),
            self.failures + later.failures,
            np.concatenate([self.per_run, later.per_run]),
            np.concatenate([self.firings, later.firings]),
            summed(self.violations, later.violations),
            np.concatenate([self.averaging, later.averaging]),
            {name: np.vstack([rows, later.records[name]]) for name, rows in self.records.items()},
        )


@dataclass(frozen=True)
class Tally:
    """Totals of the batches so far. `moments` and `fast_ticks` are those of the latest point."""

    done: int = 0  # runs, over all points
    point: int = -1
    moments: Moments = field(default_factory=Moments)
    fast_ticks: NDArray[np.int64] = field(default_factory=lambda: np.zeros((), np.int64))
    work: Work = field(default_factory=Work)
    notices: tuple[str, ...] = ()
    failed: int = 0  # runs, over all points
    violations: tuple[Violation, ...] = ()

    @property
    def all_notices(self) -> tuple[str, ...]:
        """With those that only the totals tell."""
        return self.notices + notices_of(self.violations, self.done)

    @property
    def final(self) -> tuple[Array, Array]:
        return self.moments.mean[-1], self.moments.sd[-1]

    def plus(self, batch: Batch) -> "Tally":
        goes_on = batch.point == self.point
        return Tally(
            self.done + len(batch.runs),
            batch.point,
            self.moments + batch.moments if goes_on else batch.moments,
            self.fast_ticks + batch.fast_ticks if goes_on else batch.fast_ticks,
            self.work + batch.work,
            each_once(self.notices, batch.notices),
            self.failed + len(batch.failures),
            summed(self.violations, batch.violations),
        )


def each_once(earlier: tuple[str, ...], later: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(earlier + later)) if later else earlier


def _total(counts: Array) -> int:
    total = float(counts.sum())
    return int(total) if total < 2**53 else sum(map(int, np.nan_to_num(counts).tolist()))
