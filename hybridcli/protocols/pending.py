"""Delayed firings and events that are under way, from the end of runs to the start of others."""

import base64
import re
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hybridcli.errors import InputError
from hybridcli.model.block import RECORDS
from hybridcli.model.network import Network
from hybridcli.model.saved_states import Indices, rows_of_runs
from hybridcli.protocols.whole_counts import Array
from hybridcli.results.files.kinds import STDOUT, kind_of
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.sbml.names import listing
from hybridcli.settings import Settings
from hybridcli.settings.run_table import RunTable

MOST_ROWS = 2**24  # of a whole ensemble and scan
_COLUMNS = RECORDS["pending"]
_RUN, _SOURCE, _DUE, _UNTIL = map(_COLUMNS.index, ("run", "source", "due", "until"))
_FIRST_RELEASE = [0, 4]  # that stores them


def most_kept(settings: Settings) -> int:
    """Rows for each run. A result that no run can start from needs none."""
    is_csv = settings.out == STDOUT or (settings.out and kind_of(settings.out) != "hdf5")
    if settings.summary or is_csv:
        return 0
    return max(1, MOST_ROWS // (settings.runs * settings.scan_size))


def keeps_pending(results: StoredEnsemble) -> bool:
    releases = ([int(n) for n in re.findall(r"\d+", x)] for x in results.provenance.releases)
    return min(releases) >= _FIRST_RELEASE


def pending_facts(results: StoredEnsemble, networks: Sequence[Network]) -> dict[str, Any]:
    """As plain values; empty if nothing is under way. `networks` are by point of the scan."""
    places = map(results.place_in_store, range(len(networks)))
    tables = [results.store.records("pending", place, results.runs) for place in places]
    if not keeps_pending(results) or not any(map(len, tables)):
        return {}
    if any(np.isnan(rows[:, _DUE]).any() for rows in tables):
        raise InputError(
            f"--start-from: a run of {results.origin} ended with more delayed firings or events "
            f"under way than its share of the {MOST_ROWS:,} that a result keeps. Simulate it with "
            "fewer runs, or go to the later time in one job."
        )
    return {
        "rows": [
            base64.b64encode(zlib.compress(x.astype("<f8").T.tobytes(), 1)).decode() for x in tables
        ],
        "sources": [
            {
                str(source): _described(network, source)
                for source in np.unique(x[:, _SOURCE].astype(int)).tolist()
            }
            for x, network in zip(tables, networks, strict=True)
        ],
    }


def _described(network: Network, source: int) -> list[Any]:
    """What must be the same in the runs that carry on: its id, and what gives its rows meaning."""
    if source >= 0:
        end = next(delay.end for delay in network.delays if delay.start == source)
        changed = (network.variables[i] for i, _ in network.channels[end].changes)
        return ["reaction", network.channels[source].id, sorted([x.id, x.scale] for x in changed)]
    event = network.events[-1 - source]
    assigned = [network.variables[i].id for i, _ in event.assignments[: len(event.values)]]
    return ["event", event.id, assigned]


class CarriedOver:
    """At one point of the earlier scan, for the runs of a `network`."""

    def __init__(self, start: RunTable, point: int, network: Network) -> None:
        facts, self._is_one_run = start.facts["pending"], start.facts["runs"] == 1
        data = zlib.decompress(base64.b64decode(facts["rows"][point]))
        self._rows = rows = np.frombuffer(data, "<f8").reshape(len(_COLUMNS), -1).T.copy()
        events = (-1 - e for e, event in enumerate(network.events) if event.delay is not None)
        known = {x: _described(network, x) for x in (*(d.start for d in network.delays), *events)}
        earlier = rows[:, _SOURCE].copy()
        for source, described in facts["sources"][point].items():
            if (match := next((x for x in known if known[x] == described), None)) is None:
                raise InputError(_lack(described, start.source, list(known.values())))
            rows[earlier == int(source), _SOURCE] = match
        delays = []
        for delay in network.delays:
            ends = rows[rows[:, _SOURCE] == delay.start, _UNTIL]
            duration = network.at_start([delay.duration])[0] if delay.duration.is_constant else -1
            # Round-off alone changes no order that matters.
            is_late = ends > duration * (1 + 1e-9)
            delays.append(replace(delay, may_overtake=bool(is_late.any())))
        self.network = replace(network, delays=tuple(delays))

    def rows(self, runs: Indices) -> Array:
        """As a saved state has them, for new runs that carry on those."""
        return rows_of_runs(self._rows, runs * (not self._is_one_run))


def _lack(described: list[Any], origin: str, known: list[list[Any]]) -> str:
    kind, id, parts = described
    if kind == "event":
        return (
            f"--start-from: in {origin} the event '{id}' was waiting out its delay, to assign "
            f"{listing(parts)}. This model has no such event; start from a result of this model."
        )
    remedy = f"Give it a --delay again; --delay {id}=0 lets only those firings come late."
    if any(each[:2] == described[:2] for each in known):
        remedy = (
            "They are counted in molecules, so give the same --volume and --molecules-per-unit."
        )
    return f"--start-from: in {origin} firings of reaction '{id}' were under way. {remedy}"
