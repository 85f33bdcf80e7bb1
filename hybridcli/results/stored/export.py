"""Stored results as CSV."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, starmap
from pathlib import Path

from hybridcli.errors import InputError
from hybridcli.model.block import FIRING_COLUMNS, cut
from hybridcli.results.files.kinds import STDOUT, companions_of, kind_of
from hybridcli.results.files.workspace import Workspace, refuse_existing, writing
from hybridcli.results.formats.csv_text import CsvText
from hybridcli.results.formats.csv_writer import has_timelines, to_stdout, to_workspace
from hybridcli.results.stored.ensemble import StoredEnsemble


def export(
    results: StoredEnsemble,
    out: str,
    *,
    summary: bool,
    select: Sequence[str] | None = None,
    times: Sequence[float] | None = None,
    runs: Sequence[int] | None = None,
    force: bool = False,
) -> None:
    """Trajectories, or means and sds. The other tables go beside a file."""
    _check_is_csv(out)
    text = CsvText(
        results.provenance,
        results.times[results.time_indices(times)].tolist(),
        [results.variables[index] for index in results.variable_indices(select)],
    )
    tables: Iterable[Iterator[bytes]]
    if summary:
        shape = (-1, len(text.times), len(text.variables))
        means, sds = (array.reshape(shape) for array in results.moments(select, times, runs))
        tables = map(text.summary, range(len(means)), means, sds)
    else:
        tables = starmap(text.trajectories, results.pieces(select, times, runs))
    rows = chain([text.header(summary)], chain.from_iterable(tables))
    if out == STDOUT:
        to_stdout(rows)
    else:
        parts = {}
        if not summary and has_timelines(results.provenance):
            parts["timelines"] = _timelines(results, text, runs)
            parts["averaging"] = _averaged(results, text, runs)
        if results.count_failures(runs):
            parts["failures"] = _failures(results, text, runs)
        if results.provenance.per_run:
            parts["per_run"] = _per_run(results, text, runs)
        if not summary and results.settings.every_firing:
            parts["firings"] = _firings(results, text, select, runs)
        if results.settings.divide:
            parts["divisions"] = _divisions(results, text, runs)
        _to_file(Path(out), rows, parts, force)


def write_table(
    results: StoredEnsemble,
    rows: Iterable[bytes],
    out: str,
    runs: Sequence[int] | None,
    force: bool,
) -> None:
    """CSV that was worked out from those runs. Any that failed are listed beside a file."""
    _check_is_csv(out)
    if out == STDOUT:
        to_stdout(rows)
        return
    failures = _failures(results, CsvText(results.provenance, (), ()), runs)
    _to_file(Path(out), rows, {"failures": failures} if results.count_failures(runs) else {}, force)


def _check_is_csv(out: str) -> None:
    if out != STDOUT and kind_of(out) == "hdf5":
        raise InputError(f"--out {out}: this command writes CSV; end the name in .csv or .csv.gz")


def _timelines(
    results: StoredEnsemble, text: CsvText, runs: Sequence[int] | None
) -> Iterator[bytes]:
    yield text.timeline_header()
    for point, piece in _kept_pieces(results, runs):
        switches = results.store.switches(point, piece)
        yield text.timelines(point, piece, switches, results.failures_in(point, piece))


def _averaged(
    results: StoredEnsemble, text: CsvText, runs: Sequence[int] | None
) -> Iterator[bytes]:
    """Nothing at all, if no kept run averaged."""
    header = text.averaged_header()
    for point, piece in _kept_pieces(results, runs):
        if len(switches := results.store.averaging(point, piece)):
            yield header + text.averaged(point, piece, switches, results.failures_in(point, piece))
            header = b""


def _kept_pieces(
    results: StoredEnsemble, runs: Sequence[int] | None
) -> Iterator[tuple[int, range]]:
    for point in range(results.settings.scan_size):
        for stretch in results.stretches(runs):
            kept = range(stretch.start, min(stretch.stop, results.timeline_runs.stop))
            for piece in cut(kept, results.provenance.runs_per_read):
                yield point, piece


def _failures(
    results: StoredEnsemble, text: CsvText, runs: Sequence[int] | None
) -> Iterator[bytes]:
    yield text.failure_header()
    for point in range(results.settings.scan_size):
        for stretch in results.stretches(runs):
            for failures in results.failure_pieces(point, stretch):
                yield text.failures(point, failures)


def _per_run(results: StoredEnsemble, text: CsvText, runs: Sequence[int] | None) -> Iterator[bytes]:
    yield text.per_run_header()
    for point in range(results.settings.scan_size):
        values = results.per_run(point)
        for stretch in results.stretches(runs):
            yield from text.per_run(point, stretch, values[results.rows_of(stretch)])


def _divisions(
    results: StoredEnsemble, text: CsvText, runs: Sequence[int] | None
) -> Iterator[bytes]:
    yield text.division_header()
    for point in range(results.settings.scan_size):
        for stretch in results.stretches(runs):
            yield from text.divisions(point, results.store.records("divisions", point, stretch))


def _firings(
    results: StoredEnsemble, text: CsvText, select: Sequence[str] | None, runs: Sequence[int] | None
) -> Iterator[bytes]:
    yield text.firing_header()
    first = len(FIRING_COLUMNS)
    columns = [*range(first), *(first + index for index in results.variable_indices(select))]
    for point in range(results.settings.scan_size):
        for stretch in results.stretches(runs):
            for piece in cut(stretch, results.runs_per_read):
                yield from text.firings(point, results.store.firings(point, piece)[:, columns])


def _to_file(
    out: Path, rows: Iterable[bytes], parts: Mapping[str, Iterable[bytes]], force: bool
) -> None:
    with Workspace(out) as workspace, writing(out):
        refuse_existing(workspace, force)
        workspace.clear()
        to_workspace(workspace)(rows)
        for part, pieces in parts.items():
            for piece in pieces:
                workspace.append(part, piece)
        workspace.publish(companions_of(out), force)
