"""Finished results into another file."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from hybridcli.errors import InputError
from hybridcli.model.block import RECORDS, SWITCH, cut
from hybridcli.results.contents.batch import Batch, Work
from hybridcli.results.contents.moments import Moments
from hybridcli.results.contents.violations import notices_of
from hybridcli.results.files.kinds import kind_of
from hybridcli.results.files.workspace import Workspace, refuse_existing
from hybridcli.results.recording.recorder import Recorder, fresh_start
from hybridcli.results.stored.ensemble import StoredEnsemble


def save(results: StoredEnsemble, out: Path, force: bool, compress: bool) -> None:
    if kind_of(out) == "csv" and compress:
        raise InputError("compress is for HDF5; to compress CSV, end its name in .csv.gz")
    with Workspace(out) as workspace:
        refuse_existing(workspace, force)
        start = fresh_start(results.provenance, compress, force)
        with Recorder(workspace, start, resumable=False) as recorder:
            for point in range(results.settings.scan_size):
                for batch in stored_batches(results, point):
                    recorder.add(batch)
            recorder.finish()


def stored_batches(results: StoredEnsemble, point: int) -> Iterator[Batch]:
    """Of one point of the scan. The totals ride on the first batch."""
    store, summary, place = results.store, results.settings.summary, results.place_in_store(point)
    ticks, work = store.fast_ticks(place), results.work if point == 0 else Work()
    violations = results.violations if point == 0 else ()
    totals = notices_of(results.violations, results.provenance.total_runs)  # which are made anew
    notices = tuple(notice for notice in results.notices if notice not in totals)
    per_run = results.per_run(point)
    for runs in [results.runs] if summary else cut(results.runs, results.runs_per_read):
        if summary:
            sizes = results.losses(point).sample_sizes(len(runs))
            values, moments = np.empty(0), Moments.from_summary(runs, *store.summary(place), sizes)
        else:
            values, moments = store.values(place, runs), Moments()
        kept = runs.start in results.timeline_runs
        switches = store.switches(place, runs) if kept else np.empty(0, SWITCH)
        failures = tuple(results.failures_in(point, runs))
        batch = Batch(point, runs, values, moments, switches, ticks, work, notices, failures)
        if kept:
            batch = replace(batch, averaging=store.averaging(place, runs))
        if results.settings.every_firing:
            batch = replace(batch, firings=store.firings(place, runs))
        batch = replace(batch, records={name: store.records(name, place, runs) for name in RECORDS})
        yield replace(batch, per_run=per_run[results.rows_of(runs)], violations=violations)
        ticks, work, violations = np.zeros_like(ticks), Work(), ()
