"""Which columns of --parameters and --start-from a point of a scan uses, and each run's row."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hybridcli.errors import InputError
from hybridcli.model.expression import variables_in
from hybridcli.model.network import Network
from hybridcli.protocols.overlay import RunInput
from hybridcli.protocols.pending import CarriedOver
from hybridcli.protocols.timers import UNSET
from hybridcli.protocols.whole_counts import Array, WholeCounts
from hybridcli.sbml.names import listing
from hybridcli.settings import Settings
from hybridcli.settings.run_table import RunTable

STOP_TIME = "stop_time"  # in a table of starts, whose other columns are `ROLE:ID`
FROM_TABLE = "--parameters"  # in place of a value that is set


class Column(NamedTuple):
    """Where an input comes from."""

    input: RunInput
    table: RunTable
    position: int


def given_values(settings: Settings, point: int = 0) -> dict[str, float | str]:
    """What the settings give each id or name at that point of the scan."""
    listed = settings.parameters.ids if settings.parameters else ()
    return {**settings.set, **settings.scan_point(point), **dict.fromkeys(listed, FROM_TABLE)}


class RunInputs:
    """A value that is newly set replaces the earlier run's. One that is only repeated does not."""

    def __init__(self, settings: Settings, point: int, ids: Mapping[str, str]) -> None:
        """`ids` has the id of each name that the settings give a value."""
        self._settings, start = settings, settings.start_from
        self._given = {ids[name]: value for name, value in given_values(settings, point).items()}
        repeated = start.facts["repeated"] if start else {}
        self.new = {id for id, value in self._given.items() if value not in repeated.get(id, ())}
        self.columns: list[Column] = []
        if start:
            self._check_complete(start)
            self._add(start, [column.partition(":")[::2] for column in start.ids], self.new)
        self.carried = {column.input.id for column in self.columns if column.input.role == "set"}
        if table := settings.parameters:
            self._add(table, [("set", ids[name]) for name in table.ids], self.carried)
        self._whole: WholeCounts | None = None
        self.may_have_stopped = False

    def _add(self, table: RunTable, heads: list[tuple[str, str]], left_out: set[str]) -> None:
        for position, (role, id) in enumerate(heads):
            if id and id not in left_out:
                input = RunInput(
                    id, "set" if role == "set" else "state", table.has_negatives[position]
                )
                self.columns.append(Column(input, table, position))

    def _check_complete(self, start: RunTable) -> None:
        if missing := [id for id in start.facts["missing"] if id not in self.new]:
            wanted = ",".join(dict.fromkeys([*start.facts["recorded"], *missing]))
            remedy = f"--select {wanted}" if len(wanted) < 200 else "those in --select too"
            raise InputError(
                f"--start-from: {start.source} lacks part of the state: {listing(missing)}. "
                f"Simulate it again with {remedy}, or give new values with --set."
            )

    @property
    def clocks(self) -> dict[str, float]:
        start = self._settings.start_from
        values = start.facts["clocks"][self._earlier_point(start)] if start else {}
        return {id: value for id, value in values.items() if id not in self.new}

    @property
    def typical(self) -> list[float]:
        """For each column; of a state, in the model's units.

        Tolerances follow these, so a state is that of the first run, however many there are.
        """
        start, values = self._settings.start_from, []
        for _, table, position in self.columns:
            if table is start:
                column = self._values(table, position, range(table.facts["runs"]))
                values.append(float(np.nan_to_num(column[np.isnan(column).argmin()])))
            else:
                values.append(table.typical[position])
        return values

    def compare_stop(self, meaning: str, network: Network) -> None:
        """A run that has stopped stays so, if the condition and all that it reads are the same."""
        start, stop = self._settings.start_from, self._settings.stop or ""
        if "stop_meanings" in start.facts:
            is_same = meaning == start.facts["stop_meanings"][self._earlier_point(start)]
        else:
            is_same = start.facts["stop"] == stop.replace(" ", "")
        read = {network.variables[i].id for i in variables_in(*filter(None, [network.stop]))}
        self.may_have_stopped = is_same and not read & self.new

    def carried_over(self, network: Network) -> CarriedOver | None:
        start = self._settings.start_from
        if not start or "pending" not in start.facts:
            return None
        return CarriedOver(start, self._earlier_point(start), network)

    def earlier_stop_times(self, runs: range) -> Array:
        start = self._settings.start_from
        return self._values(start, start.ids.index(STOP_TIME), runs)

    def rows(self, network: Network, runs: range) -> Array | None:
        """[run, input], with each count of a state in whole molecules."""
        if not network.run_inputs:
            return None
        rows = np.empty((len(runs), network.run_inputs))
        for j, column in enumerate(self.columns):
            rows[:, j] = self._values(column.table, column.position, runs)
        if self.may_have_stopped:
            rows[:, -1] = np.where(np.isnan(self.earlier_stop_times(runs)), UNSET, 0.0)
        index = {variable.id: i for i, variable in enumerate(network.variables)}
        states = {
            j: index[x.input.id] for j, x in enumerate(self.columns) if x.input.role == "state"
        }
        if states and network.stochastic:
            variables = [network.variables[i] for i in states.values()]
            scales = [variable.scale if variable.discrete else 1.0 for variable in variables]
            self._whole = self._whole or WholeCounts(network, list(states.values()))
            rows[:, list(states)] = self._whole.rounded(rows[:, list(states)] * scales)
        return rows

    def _values(self, table: RunTable, position: int, runs: range) -> Array:
        if table is not self._settings.start_from:
            return table.rows[runs.start : runs.stop, position]
        count = table.facts["runs"]
        column: Array = table.rows[self._earlier_point(table) * count :][:count, position]
        return column.repeat(len(runs)) if count == 1 else column[runs.start : runs.stop]

    def _earlier_point(self, start: RunTable) -> int:
        point = 0
        for id, axis in start.facts["scan"]:
            if self._given.get(id) not in axis:
                raise InputError(
                    f"--start-from: {start.source} is a scan of {id} over "
                    f"{listing(f'{value:.12g}' for value in axis)}. Give the same --scan, or "
                    "choose one of its values with --set."
                )
            point = point * len(axis) + axis.index(self._given[id])
        return point
