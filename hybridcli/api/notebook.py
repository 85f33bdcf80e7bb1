"""Results as a data frame or a dataset, and as a notebook shows them."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridcli.errors import InputError
from hybridcli.model.display import MOST_ROWS, html_page, html_table
from hybridcli.results.formats.hdf5_layout import RESERVED

if TYPE_CHECKING:
    import pandas
    import xarray

    from hybridcli.results.stored.ensemble import StoredEnsemble

_MOST_VALUES_READ = 2**24  # to show an object, which must not take long


def require_pandas() -> None:
    try:
        import pandas  # noqa: F401
    except ImportError:
        raise InputError("to_dataframe needs pandas; install it with: pip install pandas") from None


def data_frame(
    results: "StoredEnsemble",
    select: Sequence[str] | None,
    times: Sequence[float] | None,
    runs: Sequence[int] | None,
) -> "pandas.DataFrame":
    require_pandas()
    import pandas

    columns = [results.variables[index] for index in results.variable_indices(select)]
    axes = {"time": results.times[results.time_indices(times)]}
    if results.settings.summary:
        values = np.stack(results.moments(select, times, runs), axis=-1)
        columns = [f"{id}-{moment}" for id, moment in product(columns, ("mean", "sd"))]
    else:
        values = results.read(select, times, runs)
        axes = {"run": np.array(results.runs if runs is None else runs), **axes}
    scanned = results.provenance.scan_labels({*axes, *columns})
    axes = dict(zip(scanned, map(np.array, results.scan.values()), strict=True)) | axes
    index = pandas.MultiIndex.from_product(list(axes.values()), names=list(axes))
    frame = pandas.DataFrame(values.reshape(len(index), len(columns)), index, columns)
    return frame.reset_index(allow_duplicates=True)


def dataset(results: "StoredEnsemble") -> "xarray.Dataset":
    import xarray

    labels = results.provenance.scan_labels(RESERVED)
    axes: dict[str, Any] = dict(zip(labels, map(list, results.scan.values()), strict=True))
    if not results.settings.summary:
        axes["run"] = np.arange(results.runs.start, results.runs.stop)
    axes |= {"time": results.times, "variable": list(results.variables)}
    names = ("mean", "sd") if results.settings.summary else ("trajectories",)
    arrays = {name: (tuple(axes), getattr(results, name)) for name in names}
    if results.provenance.per_run:
        axes["run"], by_run = np.arange(results.runs.start, results.runs.stop), (*labels, "run")
    if results.settings.stop:
        arrays["stop_time"] = by_run, results.stop_time
    if varied := results.parameters:
        axes["parameter"] = list(varied)
        arrays["parameters"] = (*by_run, "parameter"), np.stack([*varied.values()], axis=-1)
    return xarray.Dataset(arrays, axes, {"seed": results.settings.seed})


def results_html(results: "StoredEnsemble") -> str:
    settings, labels = results.settings, results.labels
    end = labels.time(results.times[-1])
    facts: list[tuple[str, object]] = [
        ("method", settings.method),
        ("runs", f"{len(results.runs):,}{', as a summary' * settings.summary}"),
        ("times", f"{len(results.times):,}, up to {end}"),
        ("quantity", settings.quantity),
        ("seed", settings.seed),
        *((f"scan of {id}", f"{len(axis)} values") for id, axis in results.scan.items()),
    ]
    if settings.method in ("hybrid", "cle"):
        facts.append(("firings replaced by diffusion", f"{results.work.diffused_share:.1%}"))
    if results.work.averaged:
        facts.append(("firings averaged", f"{results.work.averaged_share:.1%}"))
    if results.failed_runs:
        facts.append(("failed runs", f"{results.failed_runs:,}, so the rest are a biased sample"))
    rows: list[tuple[object, ...]] = [(id, labels.names.get(id)) for id in results.variables]
    header, caption = ["id", "name"], "Variables"
    if final := _final_moments(results):
        rows[:MOST_ROWS] = [(*row, *pair) for row, pair in zip(rows, final, strict=False)]
        header, caption = [*header, "mean", "sd"], f"Variables at {end}"
    return html_page(
        f"Results of {results.origin}",
        html_table("", (), facts),
        html_table(caption, header, rows),
        html_table("Notices", (), [[notice] for notice in results.notices]),
    )


def _final_moments(results: "StoredEnsemble") -> list[tuple[float, float]]:
    runs = 1 if results.settings.summary else len(results.runs)
    if results.scan or runs * len(results.times) * len(results.variables) > _MOST_VALUES_READ:
        return []
    try:
        mean, sd = results.moments(results.variables[:MOST_ROWS], [results.times[-1]])
    except InputError:  # the file is closed, or is CSV
        return []
    return list(zip(mean[0].tolist(), sd[0].tolist(), strict=True))
