"""Laws on a box, from the start and through the events."""

import bisect
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np
from scipy import sparse

from hybridcli.errors import InputError
from hybridcli.master_equation.arrays import Array, Indices, in_states
from hybridcli.master_equation.assignments import assigned
from hybridcli.master_equation.boxes.banded import unrolled_band
from hybridcli.master_equation.boxes.box import Box
from hybridcli.master_equation.boxes.family import Family
from hybridcli.master_equation.boxes.kernel import Kernel, Laws
from hybridcli.master_equation.limits import TooLargeError
from hybridcli.master_equation.scope import refusal
from hybridcli.model.expression import Expr, number, substitute, variable, variables_in, walk
from hybridcli.model.network import Network

_NEGLIGIBLE = 1e-60  # of a draw's probability
_REMEMBERED_BOXES, _REMEMBERED_EVENTS = 48, 64


class Propagation:
    """Threads may share one."""

    def __init__(self, family: Family) -> None:
        self.family, self._writing = family, threading.Lock()
        self.box = lru_cache(_REMEMBERED_BOXES)(lambda bounds: Box(family, bounds))
        self.last_refusal: InputError | None = None  # that put a law into its last sink
        self._kernels: dict[int | None, Kernel] = {}
        self._start = lru_cache(_REMEMBERED_EVENTS)(self._start_of)
        self._moves = lru_cache(_REMEMBERED_EVENTS)(self._moves_of)

    def start(self, box: Box, rows: Array, tolerances: Array, work: Array) -> Laws:
        """After the events of time 0."""
        family, zeros = self.family, np.zeros(len(rows))
        probabilities, chances = np.zeros((len(rows), box.width)), np.zeros((len(rows), 0))
        if any(family.bursts):
            chances = np.array([box.chances(row) for row in rows])
            probabilities[np.isnan(chances).any(axis=1), -1] = 1
        chances = np.nan_to_num(chances)
        laws = Laws(probabilities, rows.copy(), chances, zeros, tolerances, zeros.copy(), work)
        for n, row in enumerate(rows):
            with self._sparing_others(laws, n):
                results = self._known(family.random_start, family.network, row)
                probabilities[n] += self._start(box, results)
            if family.network.events:
                self._execute(box, laws, n)
        return laws

    def advance(self, box: Box, laws: Laws, ends: Array) -> None:
        """In place. A law at the time of an event is that after it."""
        with self._writing:
            if (band := unrolled_band(box)) not in self._kernels:
                self._kernels[band] = Kernel(self.family, band)
        while len(which := np.flatnonzero(laws.times < ends)):
            events = self._next_events(laws, which)
            self._kernels[band].advance(box, laws, which, np.minimum(ends, events))
            for n in which[events[which] <= ends[which]].tolist():
                self._execute(box, laws, n)

    @contextmanager
    def _sparing_others(self, laws: Laws, n: int) -> Iterator[None]:
        """A draw may make sense for some rows only."""
        try:
            yield
        except TooLargeError:
            laws.work[n] = -1
        except InputError as error:
            laws.probabilities[n, -1], self.last_refusal = 1, error

    def _next_events(self, laws: Laws, which: Indices) -> Array:
        times = np.full(len(laws.times), np.inf)
        for n in which if self.family.network.events else ():
            moments = self.family.timetable(laws.rows[n])[0].moments
            if (later := bisect.bisect_right(moments, laws.times[n])) < len(moments):
                times[n] = moments[later]
        return times

    def _execute(self, box: Box, laws: Laws, n: int) -> None:
        family, row = self.family, laws.rows[n]
        timetable, network = family.timetable(row)
        results = timetable.assignments(float(laws.times[n]))
        if random := {i: x for i, x in results.items() if i in family.counted}:
            law = laws.probabilities[n]
            with self._sparing_others(laws, n):
                moved = self._moves(box, self._known(random, network, row)) @ law[: len(box)]
                law[: len(box)], laws.steps[n] = 0, 0
                law += moved
        plain = {i: x for i, x in results.items() if i not in random}
        row[list(plain)] = in_states(plain.values(), network, row[None])[0]

    def _known(
        self, results: dict[int, Expr], network: Network, row: Array
    ) -> tuple[tuple[int, Expr], ...]:
        """With numbers for all but the counts, so that equal assignments are one key."""
        if not results:
            return ()
        read = variables_in(*results.values()) - set(self.family.counted)
        numbers = {variable(i): number(row[i]) for i in read}
        for node in walk(results.values()):
            if node.op == "parameter":
                numbers[node] = number(network.parameters[node.index].value)
        return tuple(zip(results, substitute(results.values(), numbers), strict=True))

    def _start_of(self, box: Box, results: tuple[tuple[int, Expr], ...]) -> Array:
        law: Array = self._assign(box, results, self.family.start_of_counts[None]).toarray()[:, 0]
        return law

    def _moves_of(self, box: Box, results: tuple[tuple[int, Expr], ...]) -> sparse.csr_array:
        return self._assign(box, results, box.counts)

    def _assign(
        self, box: Box, results: tuple[tuple[int, Expr], ...], counts: Array
    ) -> sparse.csr_array:
        """The chances by [place after, state before]."""
        family = self.family
        blank = np.zeros(len(family.network.variables) + 1)
        states = family.filled(blank, counts)
        states[:, -1] = np.arange(len(counts))
        after, chances = assigned(
            family.network, dict(results), states, np.ones(len(counts)), _NEGLIGIBLE
        )
        if (places := box.places(after[:, family.counted])).max() == box.width - 1:
            raise refusal("a random value that is no count", "Use a number or a draw of counts")
        origins = after[:, -1].astype(np.intp)
        return sparse.csr_array((chances, (places, origins)), shape=(box.width, len(counts)))
