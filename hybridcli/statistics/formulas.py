"""What the names in a statistic mean in stored runs."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcli.errors import InputError
from hybridcli.model.evaluate import evaluate
from hybridcli.model.expression import TIME, Expr, captured, walk
from hybridcli.model.network import Network
from hybridcli.model.on_arrays import on_arrays
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.sbml.model import Model, blaming, document_of
from hybridcli.sbml.names import find
from hybridcli.sbml.reading.infix import InfixReader
from hybridcli.sbml.reading.infix_syntax import Passage

STOP_TIME = captured(0)


class StoredFormulas:
    """Reads formulas. Each name in them becomes a leaf of one of three sorts, or `STOP_TIME`."""

    def __init__(self, results: StoredEnsemble) -> None:
        self._results = results
        self.recorded: dict[Expr, str] = {}  # with its id
        self.per_run: dict[Expr, int] = {}  # with its place in `Provenance.per_run`
        self._constants: dict[Expr, str] = {}
        self._leaves: dict[str, Expr] = {}
        with blaming(results.origin):
            document = document_of(results.provenance.sbml)
        ids = (*results.variables, *results.settings.define)
        self._names = dict.fromkeys(ids, "") | dict(results.labels.names)
        self._species = document.species
        self._reader = InfixReader(document, self._names, _no_rate)

    @property
    def notices(self) -> list[str]:
        return list(self._reader.notices)

    def read(self, passage: Passage) -> Expr:
        formula = self._reader.read(passage, self._look_up)
        if "variable" in formula.kinds:
            raise passage.mistake("a function here reads the model's own values. Write it out.")
        return formula

    def constants(self, point: int) -> dict[Expr, float]:
        """At that point of the scan."""
        if not self._constants:
            return {}
        network = self._network(point) if point else self._first_network
        shown = [self._shown(network, id) for id in self._constants.values()]
        values = evaluate(shown, [parameter.value for parameter in network.parameters])
        return dict(zip(self._constants, values, strict=True))

    def varies_in_time(self, *formulas: Expr) -> bool:
        return any(node is TIME or node in self.recorded for node in walk(formulas))

    def _look_up(self, name: str, quantity: str) -> Expr:
        results = self._results
        if name == "stop_time" and name not in self._names:
            if not results.settings.stop:
                raise InputError(f"{results.origin} has no stop times. Simulate with --stop.")
            self.per_run[STOP_TIME] = -1
            return STOP_TIME
        id = find(self._names, name)
        if quantity and id not in self._species:
            raise InputError(f"'{name}' is no species, so it has no {quantity[:-1]}.")
        if quantity not in ("", results.settings.quantity):
            raise InputError(
                f"{results.origin} holds {results.settings.quantity}. "
                f"Convert them in the formula, or simulate with --quantity {quantity}."
            )
        leaf = self._leaves.setdefault(id, captured(len(self._leaves) + 1))
        if id in results.variables:
            self.recorded[leaf] = id
        elif self._is_constant(id):
            self._constants[leaf] = id
        elif self._is_fixed_in_each_run(id):
            self.per_run[leaf] = results.provenance.varied.index(id)
        else:
            raise InputError(
                f"{results.origin} did not record '{id}', which is no constant. "
                "Simulate with it in --select."
            )
        return leaf

    def _is_constant(self, id: str) -> bool:
        network = self._first_network
        return id in network.observables and self._shown(network, id).is_constant

    def _is_fixed_in_each_run(self, id: str) -> bool:
        """What is stored for each run is only a starting value."""
        if id not in self._results.provenance.varied or id in self._species:
            return False
        network = self._first_network
        changed = {i for channel in network.channels for i, _ in channel.changes}
        changed |= {rule.variable for rule in network.rate_rules}
        changed |= {i for event in network.events for i, _ in event.assignments}
        shown = self._shown(network, id)
        return shown.op == "variable" and shown.index not in changed

    def _shown(self, network: Network, id: str) -> Expr:
        shown: Expr = getattr(network.observables[id], str(self._results.settings.quantity))
        return shown

    @cached_property
    def _first_network(self) -> Network:
        return self._network(0)

    @cached_property
    def _model(self) -> Model:
        return Model.from_text(self._results.provenance.sbml, self._results.origin)

    def _network(self, point: int) -> Network:
        from hybridcli.ensemble.job import network_for  # loads the compiler, which is slow

        return network_for(self._model, self._results.settings, point)


def _no_rate(formula: Expr) -> Expr:
    raise InputError("stored runs have no rates of change. Record one with --define.")


def hangs_on_stop_time(
    formula: Expr, leaves: Mapping[Expr, Any], seen_until: Any
) -> NDArray[np.bool_]:
    """Where its value is unknown for a run that had not stopped by `seen_until`.

    All later stop times give one value only in a comparison with an earlier time, or their minimum.
    """
    unknown = np.array(formula is STOP_TIME)
    for node in walk([formula]):
        if STOP_TIME in node.args:
            others = [arg for arg in node.args if arg is not STOP_TIME]
            if node.op not in ("lt", "le", "eq", "min") or STOP_TIME in walk(others):
                return np.array(True)
            is_settled = np.array(False)
            for limit in on_arrays(others, leaves.__getitem__):
                is_settled = is_settled | (limit <= seen_until)
            unknown = unknown | ~is_settled
    return unknown
