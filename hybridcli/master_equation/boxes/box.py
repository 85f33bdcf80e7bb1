"""The states within a bound on each count, and the transitions between them."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from hybridcli.master_equation.arrays import Array, Indices
from hybridcli.master_equation.boxes.family import Family
from hybridcli.master_equation.limits import TooLargeError
from hybridcli.model.expression import variables_in

MOST_STATES, _MOST_TRANSITIONS = 200_000, 4_000_000
_RAY = 32


class Box:
    """A law on it has an entry for each state, and then sinks.

    There is one for the runs that leave along each axis, and a last one for those that meet a rate
    or a firing that makes no sense. The longest axis varies slowest, which keeps the band of the
    generator narrow.

    A channel has a rate for each distinct set of the counts that it reads. A transition has one
    of those, or for a burst a `share` of one.
    """

    def __init__(self, family: Family, bounds: Sequence[int]) -> None:
        self.family, self.bounds = family, np.array(bounds, np.int64)
        if math.prod(bound + 1 for bound in bounds) >= 2**62:
            raise TooLargeError(f"those of {len(bounds)} species")
        order = np.argsort(self.bounds, kind="stable")
        self._strides = np.empty(len(bounds), np.int64)
        self._strides[order] = np.cumprod(np.r_[1, self.bounds[order] + 1])[:-1]
        self._sizes = [
            [np.arange(x.least, min(x.most, self.bounds[x.axes].min() + 1) + 1) for x in bursts]
            for bursts in family.bursts
        ]
        self._outcomes = sum(math.prod(map(len, sizes)) for sizes in self._sizes)
        self._codes = self._reachable()
        self.counts = self._decoded(self._codes)  # by [state, axis]
        self.width = len(self) + len(bounds) + 1  # of a law
        self._connect()

    def __len__(self) -> int:
        return len(self._codes)

    @property
    def work_of_a_jump(self) -> int:
        """Of uniformisation, in operations on vectors."""
        return len(self.sources) + 2 * self.width

    def places(self, counts: Array) -> Indices:
        """In a law, of the states by [state, axis]."""
        is_sound = ((counts >= 0) & (counts == np.rint(counts))).all(axis=1)
        beyond = np.c_[counts > self.bounds, np.ones(len(counts), bool)].argmax(axis=1)
        is_inside = is_sound & (beyond == len(self.bounds))
        places = np.where(is_sound, len(self) + beyond, self.width - 1)
        codes = counts[is_inside].astype(np.int64) @ self._strides
        places[is_inside] = np.searchsorted(self._codes, codes)
        return places

    def chances(self, row: Array) -> Array:
        """Of the outcomes of all bursts. The last size stands for the larger ones too."""
        found = [np.empty(0)]
        for bursts, all_sizes in zip(self.family.bursts, self._sizes, strict=True):
            joint = np.ones(1)
            for burst, sizes in zip(bursts, all_sizes, strict=True):
                law, chances = self.family.law_of(burst, row), np.full(len(sizes), np.nan)
                if law and law.sizes[0] >= sizes[0]:
                    places = (law.sizes.clip(max=sizes[-1]) - sizes[0]).astype(np.intp)
                    chances = np.bincount(places, law.chances, len(sizes))
                joint = np.outer(joint, chances).ravel()
            found += [joint] if bursts else []
        return np.concatenate(found)

    def _decoded(self, codes: Indices) -> Array:
        return (codes[:, None] // self._strides % (self.bounds + 1)).astype(np.float64)

    def _firings(self, counts: Array) -> Iterator[tuple[Indices, Array]]:
        """For each channel: the states in which it may fire, and [those, outcome, axis] after."""
        family = self.family
        if len(counts) * self._outcomes > _MOST_TRANSITIONS:
            raise TooLargeError(f"over {len(counts):,}, with {self._outcomes:,} firings in each")
        fixed = [
            [(family.counted.index(i), x) for i, x in channel.changes if "draw" not in x.kinds]
            for channel in family.network.channels
        ]
        formulas = [*family.may_fire, *(change for changes in fixed for _, change in changes)]
        values = family.in_counts(formulas, counts).T
        changes = iter(values[len(fixed) :])
        for k, sizes in enumerate(self._sizes):
            (sources,) = np.nonzero(values[k])
            drawn = np.array(list(itertools.product(*sizes)))
            reached = np.repeat(counts[sources, None], len(drawn), axis=1)
            for axis, _ in fixed[k]:
                reached[:, :, axis] += next(changes)[sources, None]
            for burst, column in zip(family.bursts[k], drawn.T, strict=True):
                reached[:, :, burst.axes] += column[:, None]
            yield sources, reached

    def _reachable(self) -> Indices:
        """The codes of the states, in rising order. Breadth first.

        A thin layer repeats each firing, or a chain would take a round for each state. That may
        add states that no run reaches, which does no harm.
        """
        layer = np.array([self.family.origin.astype(np.int64) @ self._strides])
        known, axes = set(layer.tolist()), len(self.bounds)
        free = np.eye(axes)[self.family.free]
        moves = np.concatenate([free, -free])
        while len(layer):
            counts = self._decoded(layer)
            repeats = np.arange(1, 1 + (_RAY if len(layer) <= 4 * _RAY else 1))[:, None, None, None]
            reached = [counts[:, None] + repeats * moves]
            for sources, after in self._firings(counts):
                before = counts[sources, None]
                reached.append(
                    before + repeats * (after - before) if after.shape[1] == 1 else after
                )
            beyond = np.concatenate([x.reshape(math.prod(x.shape[:-1]), axes) for x in reached])
            is_inside = (beyond >= 0) & (beyond <= self.bounds) & (beyond == np.rint(beyond))
            codes = beyond[is_inside.all(axis=1)].astype(np.int64) @ self._strides
            new = set(np.unique(codes).tolist()) - known
            known |= new
            layer = np.fromiter(new, np.int64, len(new))
            if len(known) > MOST_STATES:
                raise TooLargeError(f"over {MOST_STATES:,}")
        return np.sort(np.fromiter(known, np.int64, len(known)))

    def _connect(self) -> None:
        family, axes = self.family, len(self.bounds)
        points, transitions, self.first_rates = [np.empty((0, axes))], [], [0]
        outcomes = 0
        for k, (sources, reached) in enumerate(self._firings(self.counts)):
            is_read = np.isin(family.counted, list(variables_in(family.propensities[k])))
            codes = self.counts[sources].astype(np.int64) @ (self._strides * is_read)
            distinct, rates = np.unique(codes, return_inverse=True)
            points.append(self._decoded(distinct))
            ways = reached.shape[1]
            targets = self.places(reached.reshape(len(sources) * ways, axes))
            outcome = outcomes + np.arange(ways) if family.bursts[k] else np.full(1, -1)
            rates = rates + self.first_rates[-1]
            columns = (sources.repeat(ways), targets, rates.repeat(ways))
            transitions.append(np.c_[(*columns, np.tile(outcome, len(sources)))])
            self.first_rates.append(self.first_rates[-1] + len(distinct))
            outcomes += ways if family.bursts[k] else 0
        self.points = np.concatenate(points)  # by [rate, axis]: where each is evaluated
        table = np.concatenate([np.empty((0, 4), np.int64), *transitions])
        table = table[table[:, 0] != table[:, 1]]
        table = table[np.argsort(table[:, 1], kind="stable")]
        self.sources, self.targets, self.rates, outcome = np.ascontiguousarray(table.T)
        self.first_arrivals = np.searchsorted(self.targets, np.arange(self.width + 1))
        is_shared = outcome >= 0
        shares, which = np.unique(
            self.rates[is_shared] * outcomes + outcome[is_shared], return_inverse=True
        )
        self.shares = np.c_[np.divmod(shares, max(outcomes, 1))]  # [share, (rate, outcome)]
        self.flows = self.rates.copy()  # by transition: its place among the rates and the shares
        self.flows[is_shared] = len(self.points) + which
        reach = (self.targets - self.sources)[self.targets < len(self)]
        self.lower, self.upper = int(reach.max(initial=0)), int(-reach.min(initial=0))
