"""Shards into one file."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from hybridcli.errors import InputError
from hybridcli.results.contents.batch import Batch, Tally
from hybridcli.results.contents.failures import bias_warning
from hybridcli.results.contents.provenance import NOT_REPEATABLE, Provenance
from hybridcli.results.files.kinds import STDOUT, kind_of
from hybridcli.results.files.workspace import Workspace, refuse_existing
from hybridcli.results.recording.recorder import Recorder, fresh_start
from hybridcli.results.stored.hdf5 import open_results
from hybridcli.results.stored.saving import stored_batches


def merge(
    parts: Sequence[str],
    out: Path,
    *,
    force: bool = False,
    compress: bool = False,
    on_progress: Callable[[float, int], None] | None = None,
    on_notice: Callable[[str], None] | None = None,
) -> Provenance:
    """One part is open at a time, so there may be thousands."""
    if str(out) == STDOUT:
        raise InputError("--out: merge writes a file, which `hybridsim export` can then print")
    kind_of(out)
    provenance, ordered = _checked(parts)
    if any(out.exists() and out.samefile(part) for part in parts):
        raise InputError(f"{out} is one of the parts; give --out another name")
    with Workspace(out) as workspace:
        refuse_existing(workspace, force)
        start = fresh_start(provenance, compress, force)
        if len(provenance.releases) > 1:
            releases = " and ".join(provenance.releases)
            notice = f"the parts are from hybridsim {releases}; {NOT_REPEATABLE}"
            start = replace(start, tally=Tally(notices=(notice,)))
            if on_notice:
                on_notice(notice)
        with Recorder(workspace, start, resumable=False) as recorder:
            for batch in _batches(ordered, provenance.settings.scan_size):
                recorder.add(batch)
                if on_progress:
                    on_progress(recorder.tally.done, provenance.total_runs)
            recorder.finish()
    if on_notice and recorder.tally.failed:
        on_notice(bias_warning(recorder.tally.failed, provenance.total_runs))
    return provenance


def _checked(parts: Sequence[str]) -> tuple[Provenance, list[str]]:
    """The provenance of the whole, and the parts by their first run."""
    with open_results(parts[0]) as first:
        model = first.provenance
    extents, releases, newest = [], set(), model
    for part in parts:
        with open_results(part) as results:
            if differences := model.mismatches(results.provenance, ignoring=["shard"]):
                raise InputError(
                    f"{parts[0]} and {part} are not shards of one ensemble: "
                    f"they differ in {' and '.join(differences)}"
                )
            extents.append((results.runs.start, results.runs.stop, part, results.settings.shard))
            releases.update(results.provenance.releases)
            newest = max(newest, results.provenance, key=lambda each: _order(each.releases[-1]))
    extents.sort(key=lambda extent: extent[:2])
    _check_cover(extents, model.settings.runs)
    whole = replace(newest, settings=replace(model.settings, shard=None))
    return whole.after(sorted(releases, key=_order)), [part for _, _, part, _ in extents]


def _order(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", release)]


def _check_cover(extents: list[tuple[int, int, str, tuple[int, int] | None]], runs: int) -> None:
    covered, previous = 0, ""
    for start, stop, part, _ in [*extents, (runs, runs, "", None)]:
        if start < covered:
            raise InputError(
                f"{previous} and {part} overlap: both hold runs {start} to "
                f"{min(stop, covered) - 1}; give each shard once"
            )
        if start > covered:
            raise InputError(
                f"the parts have a gap: runs {covered} to {start - 1} are missing; "
                f"add {_missing([shard for *_, shard in extents if shard])}"
            )
        covered, previous = stop, part


def _missing(shards: list[tuple[int, int]]) -> str:
    if len({count for _, count in shards}) != 1:
        return "the shard that holds them"
    count, present = shards[0][1], set(shards)
    absent = (f"{index}/{count}" for index in range(count) if (index, count) not in present)
    names = list(islice(absent, 11))
    return "shard " + ", ".join(names[:10]) + (" and more" if len(names) > 10 else "")


def _batches(parts: list[str], points: int) -> Iterator[Batch]:
    for point in range(points):
        for part in parts:
            with open_results(part) as results:
                yield from stored_batches(results, point)
