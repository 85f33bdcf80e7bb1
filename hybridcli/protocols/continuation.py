"""The state in which each run of a result ended, as a table that other runs can start from.

The table is in the model's units, so the new runs may have another method or volume. It holds all
that they need, so they can be repeated without the result.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hybridcli.errors import InputError
from hybridcli.model.evaluate import evaluate
from hybridcli.model.expression import ZERO, Expr, substitute, variables_in
from hybridcli.model.network import Network
from hybridcli.protocols.meaning import meaning
from hybridcli.protocols.networks import Networks
from hybridcli.protocols.pending import keeps_pending, pending_facts
from hybridcli.protocols.run_inputs import FROM_TABLE, STOP_TIME
from hybridcli.protocols.whole_counts import Array
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.sbml import Model
from hybridcli.sbml.building.rounding import MissingScaleError
from hybridcli.sbml.document import Document
from hybridcli.sbml.names import listing
from hybridcli.settings import SPECS, Settings, flag_of
from hybridcli.settings.run_table import MAX_TABLE_VALUES, RunTable

_NOT_COMPARED = ("t_start", "start_from", "parameters", "task")


def final_states(results: StoredEnsemble, networks: Networks, settings: Settings) -> RunTable:
    """For the model of `networks`, and the `settings` of the runs that are to start."""
    _check_usable(results, settings)
    earlier = Networks(Model.from_text(results.provenance.sbml, results.origin))
    before, after = earlier.with_rules(results.settings), networks.with_rules(settings)
    known = after.quantities.keys() - after.assignment_rules.keys()
    made_with = _as_accepted(earlier, results.settings)
    points = [
        _FinalState(point, earlier.build(made_with, index), before)
        for index, (_, point) in enumerate(results.scan_points())
    ]
    first = points[0]
    _check_alike(before, after, first.ids, results.origin)
    heads = [head for head in first.columns if head.partition(":")[2] in (*known, "")]
    if len(heads) * results.provenance.total_runs > MAX_TABLE_VALUES:
        raise InputError(
            f"--start-from: the states in {results.origin} are over the limit of "
            f"{MAX_TABLE_VALUES:,} values; use a result with fewer runs"
        )
    shape = len(heads), len(results.runs)
    rows = np.vstack([np.reshape([x.columns[head] for head in heads], shape).T for x in points])
    facts: dict[str, Any] = {
        "time": float(results.times[-1]),
        "runs": len(results.runs),
        "scan": [[id, list(axis)] for id, axis in results.scan.items()],
        "clocks": [{id: x for id, x in point.clocks.items() if id in known} for point in points],
        "missing": [id for id in first.missing if id in known],
        "recorded": list(results.variables) if first.missing else [],
        "repeated": _repeated(results.settings, settings, networks),
        "events": list(results.settings.event),
        "stop": results.settings.stop and results.settings.stop.replace(" ", ""),
        "generation": made_with.start_from.facts.get("generation", 1) + 1
        if made_with.start_from
        else 1,
        "stop_meanings": [
            made_with.stop and earlier.stop_meaning(made_with, index, point.network)
            for index, point in enumerate(points)
        ],
    }
    # Only what is there, since tables of 0.3.0 must stay equal to those from the same result.
    later = {
        "divide": made_with.divide,
        "anchors": earlier.anchors(made_with),
        "pending": pending_facts(results, [point.network for point in points]),
    }
    facts |= {key: value for key, value in later.items() if value}
    table = RunTable(tuple(heads), rows, results.origin, facts)
    return replace(table, notices=tuple(_notices(results, first, networks, settings, table, known)))


def _as_accepted(networks: Networks, settings: Settings) -> Settings:
    """Releases up to 0.3.0 rounded fractions of an item, which now need a scale."""
    try:
        networks.build(settings)
    except MissingScaleError:
        return replace(settings, molecules_per_unit=1.0)
    return settings


def _check_usable(results: StoredEnsemble, settings: Settings) -> None:
    if results.settings.summary:
        cause = "is a summary, without the state of each run; simulate it without --summary"
    elif not results.has_data:
        cause = "is CSV, which hybridsim does not read; run it again with --out NAME.h5"
    elif len(results.runs) < results.settings.runs:
        cause = "is one shard; merge the shards, and give each new one the whole"
    elif results.failed_runs and not settings.keep_going:
        cause = "has failed runs, which ended in no state; with --keep-going they stay failed"
    else:
        return
    raise InputError(f"--start-from: {results.origin} {cause}")


def _check_alike(earlier: Document, later: Document, ids: list[str], origin: str) -> None:
    def kind(document: Document, id: str) -> object:
        species = document.species.get(id)
        is_concentration = species and species.is_concentration and id in document.rate_rules
        return species and (species.unit and species.unit.molecules, is_concentration)

    shared = [id for id in ids if id in earlier.quantities and id in later.quantities]
    if unlike := [id for id in shared if kind(earlier, id) != kind(later, id)]:
        raise InputError(
            f"--start-from: the model of {origin} has other units or rules for {listing(unlike)}; "
            "start from a result of this model"
        )


class _FinalState:
    """At one point of a scan: what the variables held, from what the output showed."""

    def __init__(self, results: StoredEnsemble, network: Network, document: Document) -> None:
        self.network, self._quantity = network, results.settings.quantity
        self._parameters = [parameter.value for parameter in network.parameters]
        end, start = results.times[-1], results.settings.start_time
        self._shown = dict(zip(results.variables, results.read(times=[end])[:, 0].T, strict=True))
        self._times = np.full(len(results.runs), end - start)
        self.columns = {f"set:{id}": values for id, values in results.parameters.items()}
        if results.settings.stop:
            self.columns[STOP_TIME] = results.stop_time
            self._times = np.fmin(self._times, results.stop_time - start)

        self.ids = [variable.id for variable in network.variables]
        needed = _needed(network)
        self._held: dict[int, Array] = {
            i: results.parameters[id]
            for i, id in enumerate(self.ids)
            if i not in needed and id in results.parameters and id not in document.species
        }
        # A species may be shown as a concentration, so the sizes come first.
        for i in sorted(range(len(self.ids)), key=lambda i: self.ids[i] in document.species):
            needed |= self._read(i) if self.ids[i] in self._shown else set()
        self.missing = [self.ids[i] for i in sorted(needed - self._held.keys())]
        for i in sorted(needed & self._held.keys()):
            variable = network.variables[i]
            self.columns[f"state:{variable.id}"] = self._held[i] / (
                variable.scale if variable.discrete else 1.0
            )
        self.clocks = {
            id: evaluate([network.observables[id].counts], self._parameters, time=end - start)[0]
            for id in document.rate_rules
            if id not in self.ids
        }

    def _read(self, i: int) -> set[int]:
        """What is shown is the variable times a factor. Returns what that lacks."""
        shown = getattr(self.network.observables[self.ids[i]], self._quantity)
        others = variables_in(shown) - {i}
        if lacking := others - self._held.keys():
            return lacking
        varies = others or "time" in shown.kinds
        factors = [
            self._factor(shown, i, others, run) for run in range(len(self._times) if varies else 1)
        ]
        self._held[i] = self._shown[self.ids[i]] / np.array(factors)
        return set()

    def _factor(self, shown: Expr, i: int, others: set[int], run: int) -> float:
        values: Any = {i: 1.0} | {other: float(self._held[other][run]) for other in others}
        return evaluate([shown], self._parameters, values, float(self._times[run]))[0]


def _needed(network: Network) -> set[int]:
    """The variables that change, or start from something else than the values that are kept."""
    needed = network.changing_variables
    kept = {formula: ZERO for _, formula in network.kept_starts}
    for i, formula in network.random_start:
        if substitute([formula], kept)[0].kinds:
            needed.add(i)
    return needed - {delay.under_way for delay in network.delays}  # which `pending` tells


def _repeated(earlier: Settings, later: Settings, networks: Networks) -> dict[str, list[Any]]:
    """The values that both settings give. They described the start of the earlier runs."""
    ids, repeated = networks.ids(later), {}

    def meant(id: str, value: float | str | None) -> object:
        if not isinstance(value, str):
            return value
        try:
            document = networks.with_rules(later, {id: value})
        except InputError:  # it was for another model
            return value
        return meaning(document, [document.overrides[id]])

    for name, values in ({name: [x] for name, x in later.set.items()} | dict(later.scan)).items():
        id = ids[name]
        before = {meant(id, earlier.set.get(id)), *earlier.scan.get(id, ())}
        if both := [value for value in values if meant(id, value) in before]:
            repeated[id] = both
    if later.parameters and later.parameters == earlier.parameters:
        repeated |= {ids[name]: [FROM_TABLE] for name in later.parameters.ids}
    return repeated


def _notices(
    results: StoredEnsemble,
    state: _FinalState,
    networks: Networks,
    settings: Settings,
    table: RunTable,
    known: set[str],
) -> Iterator[str]:
    earlier, origin, document = results.settings, results.origin, networks.document
    ids, facts = networks.ids(settings), table.facts
    yield f"Runs start where those of {origin} ended, at t = {facts['time']:.12g}."
    taken = {head.partition(":")[2] for head in state.columns} | state.clocks.keys()
    if new := [id for id in ids.values() if id in taken and id not in facts["repeated"]]:
        yield f"The value that is set replaces the one in {origin} for {listing(new)}."
    if old := [id for id in facts["repeated"] if id in taken]:
        yield f"What is set for {listing(old)} was set in {origin} too, so runs keep their values."
    dropped = [flag_of(key) for key in SPECS if _is_dropped(key, earlier, settings)]
    dropped += [f"--set {id}" for id in earlier.set if id not in {*ids.values(), *taken}]
    if dropped:
        yield f"Settings are not taken over from {origin}, which had {listing(dropped)}."
    if gone := [id for id in taken - known if id]:
        yield f"This model has no {listing(sorted(gone))}, so that part of the state is left out."
    if fresh := [id for id in document.species if id not in results.labels.names]:
        yield f"The model of {origin} has no {listing(fresh)}, so that starts as this one says."
    delayed = [event.id for event in document.events if event.delay is not None]
    if delayed and not keeps_pending(results):
        yield (
            f"{origin} lacks the events that were waiting out a delay, so any such execution of "
            f"{listing(delayed)} is lost."
        )
    has_stopped = earlier.stop and not all(map(math.isnan, results.stop_time.ravel()))
    if has_stopped and not _keeps_stop(networks, settings, table):
        yield f"Runs that stopped in {origin} go on from that state, and begin when the others do."
    if earlier.method != "ssa" and settings.method != "ode":
        yield "Starting counts are rounded to whole molecules, keeping the conservation laws."


def _keeps_stop(networks: Networks, settings: Settings, table: RunTable) -> bool:
    """At every point of the scan."""
    settings = replace(settings, start_from=table)
    for point in range(settings.scan_size) if settings.stop else ():
        inputs, network = networks.inputs(settings, point), networks.build(settings, point)
        inputs.compare_stop(networks.stop_meaning(settings, point, network), network)
        if not inputs.may_have_stopped:
            return False
    return bool(settings.stop)


def _is_dropped(key: str, earlier: Settings, later: Settings) -> bool:
    if SPECS[key].group != "model" or key in (*_NOT_COMPARED, "set"):
        return False
    return bool(getattr(earlier, key)) and not getattr(later, key)
