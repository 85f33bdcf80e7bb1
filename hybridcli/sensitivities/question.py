"""The statistics whose derivatives are wanted, and what must be recorded for them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hybridcli.ensemble.job import Job
from hybridcli.errors import InputError
from hybridcli.model.expression import TIME, Expr, captured, substitute, walk
from hybridcli.model.network import Network
from hybridcli.model.on_arrays import on_arrays
from hybridcli.results.contents.moments import Array
from hybridcli.sbml.model import document_of
from hybridcli.sbml.names import find
from hybridcli.sbml.reading.infix import InfixReader
from hybridcli.sbml.reading.infix_syntax import Passage
from hybridcli.statistics.formulas import STOP_TIME, hangs_on_stop_time
from hybridcli.statistics.vocabulary import Statistic, parse_statistic


class Question:
    """Statistics of any ids of the job's model. Each id in them becomes a leaf of `recorded`."""

    def __init__(self, job: Job, texts: Sequence[str]) -> None:
        self._settings, self._observables = job.settings, job.network.observables
        self._names = {id: each.name for id, each in self._observables.items()}
        self.recorded: dict[str, Expr] = {}
        self._reader = InfixReader(document_of(job.model.text), self._names, _no_rate)
        self.statistics = [parse_statistic(text, self._read) for text in dict.fromkeys(texts)]
        self.notices = list(self._reader.notices)
        self.reads_stop_time = any(map(reads_stop_time, self.statistics))

    def outputs(self, network: Network) -> list[Expr]:
        quantity = self._settings.quantity
        return [getattr(network.observables[id], quantity) for id in self.recorded]

    def in_terms_of(self, network: Network, statistic: Statistic) -> list[Expr]:
        """Its arguments. The time in them is still that of the model's clock."""
        leaves = dict(zip(self.recorded.values(), self.outputs(network), strict=True))
        return substitute(statistic.arguments, leaves)

    def varies_in_time(self, statistic: Statistic) -> bool:
        leaves = {TIME, *self.recorded.values()}
        return not leaves.isdisjoint(walk(statistic.arguments))

    def samples(
        self, statistic: Statistic, outputs: Array, times: Array, stop_times: Array | None = None
    ) -> Array:
        """[argument, run, time], from `outputs` by [run, time, id].

        A run that has not stopped has the stop time NaN, and so has all that depends on it.
        """
        leaves: dict[Expr, Any] = {TIME: times}
        leaves |= {leaf: outputs[:, :, j] for j, leaf in enumerate(self.recorded.values())}
        if stop_times is not None:
            leaves[STOP_TIME] = np.nan_to_num(stop_times[:, None], nan=np.inf)
        samples = np.empty((len(statistic.arguments), *outputs.shape[:2]))
        for i, values in enumerate(on_arrays(statistic.arguments, leaves.__getitem__)):
            samples[i] = values
        # A quantile needs to know only that such a time is late.
        is_ranked = statistic.kind == "quantile" and statistic.arguments == (STOP_TIME,)
        if reads_stop_time(statistic) and not is_ranked:
            for row, argument in zip(samples, statistic.arguments, strict=True):
                unknown = hangs_on_stop_time(argument, leaves, times[-1])
                row[np.broadcast_to(unknown & np.isinf(leaves[STOP_TIME]), row.shape)] = np.nan
        return samples

    def _read(self, passage: Passage) -> Expr:
        formula = self._reader.read(passage, self._look_up)
        if "variable" in formula.kinds:
            raise passage.mistake("a function here reads the model's own values. Write it out.")
        return formula

    def _look_up(self, name: str, quantity: str) -> Expr:
        if name == "stop_time" and name not in self._names:
            if not self._settings.stop:
                raise InputError("there are no stop times without --stop.")
            return STOP_TIME
        id = find(self._names, name)
        if quantity and not self._observables[id].is_species:
            raise InputError(f"'{name}' is no species, so it has no {quantity[:-1]}.")
        if quantity not in ("", self._settings.quantity):
            raise InputError(
                f"species are {self._settings.quantity} here. Give --quantity {quantity}, or "
                "name the formula with --define."
            )
        return self.recorded.setdefault(id, captured(len(self.recorded) + 1))


def reads_stop_time(statistic: Statistic) -> bool:
    return STOP_TIME in walk(statistic.arguments)


def largest_influence(statistic: Statistic, influence: Array) -> Array:
    """By time. A condition that has always held, or never, could still go the other way."""
    conditions = ("lt", "le", "eq", "not", "and", "or", "xor")
    is_probability = statistic.kind == "mean" and statistic.arguments[0].op in conditions
    return np.asarray(np.abs(influence).max(axis=0, initial=float(is_probability)))


def _no_rate(formula: Expr) -> Expr:
    raise InputError("a statistic cannot read a rate of change. Name it with --define.")
