"""The solution of the rate equations, with everything that is random at its mean."""

from dataclasses import replace
from typing import Any

import numpy as np

from hybridcli.ensemble.job import Job
from hybridcli.errors import InputError
from hybridcli.model.draw_means import with_draws_at_means
from hybridcli.model.network import Network
from hybridcli.protocols.run_inputs import STOP_TIME
from hybridcli.results.contents.moments import Array
from hybridcli.sbml import Model
from hybridcli.settings import Settings
from hybridcli.settings.run_table import RunTable


class _JobAtMeans(Job):
    """Has no draws."""

    def network_at(self, point: int) -> Network:
        return with_draws_at_means(super().network_at(point))


def mean_path(model: Model, settings: Settings) -> Array:
    """[time, variable], for settings without a scan."""
    tables = {key: _mean_rows(table, settings.runs) for key, table in settings.tables.items()}
    alone: dict[str, Any] = {"method": "ode", "fast": None, "runs": 1, "shard": None, **tables}
    settings = replace(settings, **alone, summary=False, every_firing=False)
    path: Array = _JobAtMeans(model, settings).batch(0, range(1)).values[0]
    return path


def _mean_rows(table: RunTable, runs: int) -> RunTable:
    """One for each point of an earlier scan. A mean state has not stopped."""
    size = table.facts.get("runs", len(table))
    by_point = table.rows.reshape(len(table) // size, size, len(table.ids))[:, :runs]
    sizes = np.isfinite(by_point).sum(axis=1)
    rows = np.nansum(by_point, axis=1) / np.where(sizes, sizes, np.nan)
    rows[:, [id == STOP_TIME and bool(table.facts) for id in table.ids]] = np.nan
    if "pending" in table.facts and runs > 1 and size > 1:
        raise InputError("The runs begin with delayed events under way, which have no mean.")
    return replace(table, rows=rows, facts=table.facts and {**table.facts, "runs": 1})
