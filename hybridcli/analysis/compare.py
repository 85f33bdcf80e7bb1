"""Compare a method with the best reference in reach, or one stored result with another."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from hybridcli.analysis import distances
from hybridcli.analysis.best_reference import best_reference
from hybridcli.analysis.exact import ExactLaws
from hybridcli.analysis.matching import stored_pairs
from hybridcli.analysis.sampling import (
    STOP_TIME,
    Sample,
    Watcher,
    compared_times,
    early_middle_late,
    seeded,
    simulate_sample,
)
from hybridcli.analysis.targets import (
    DEFAULT_RUNS,
    ReferenceKind,
    read_at,
    read_budget,
    read_max_ks,
    read_reference,
)
from hybridcli.analysis.verdict import Comparison, Pair, Row, Side, risk_per_distance, rows_of
from hybridcli.ensemble.experiment import experiment
from hybridcli.errors import InputError
from hybridcli.model.labels import Labels
from hybridcli.results.contents.batch import Work
from hybridcli.results.contents.failures import bias_warning
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.results.stored.hdf5 import is_result_file, open_results
from hybridcli.sbml import Model
from hybridcli.settings import SPECS, Settings, flag_of, load_settings
from hybridcli.statistics.stopping import Stopping
from hybridcli.statistics.survival import KaplanMeier

FilePath = str | os.PathLike[str]

_USELESS_NOISE = 0.5
_NAMES = {"master-equation": "exact", "ssa": "ssa", "cautious-hybrid": "cautious"}
_FOR_STORED = ("select", "quiet", "jobs", "keep_going")


def compare(
    first: Model | StoredEnsemble | FilePath,
    second: StoredEnsemble | FilePath | None = None,
    *,
    at: float | Sequence[float] | None = None,
    max_ks: float | None = None,
    reference: str = "auto",
    budget: float | None = None,
    settings: Settings | None = None,
    config: FilePath | None = None,
    on_notice: Callable[[str], None] | None = None,
    on_progress: Callable[[float, int], None] | None = None,
    **options: Any,
) -> Comparison:
    """The distances from a reference at the times `at`, by default an early, middle and late one.

    Given a model, this simulates it by the chosen method; settings and callbacks are as for
    `simulate`. The reference is the first of "master-equation", "ssa" and "cautious-hybrid" that
    fits in `budget` seconds, unless `reference` names one. Given two results, it compares those.
    """
    watcher = Watcher(on_notice or logging.getLogger("hybridcli").warning)
    watcher = replace(watcher, progress=on_progress or watcher.progress)
    settings = load_settings(config, options, settings or Settings(runs=DEFAULT_RUNS))
    targets = read_at(at), read_max_ks(max_ks), read_reference(reference), read_budget(budget)
    return compare_any(first, second, settings, *targets, watcher)


def compare_any(
    first: Model | StoredEnsemble | FilePath,
    second: StoredEnsemble | FilePath | None,
    settings: Settings,
    at: Sequence[float] | None,
    max_ks: float | None,
    kind: ReferenceKind | None,
    budget: float | None,
    watcher: Watcher,
) -> Comparison:
    notices: dict[str, None] = {}

    def notice(text: str) -> None:
        if text not in notices:
            notices[text] = None
            watcher.notice(text)

    if second is None:
        model, settings = experiment(_model(first), settings, notice)
        noted = replace(watcher, notice=notice)
        comparison = _of_model(model, settings, at, max_ks, kind, budget, noted)
    else:
        _refuse_simulation_settings(settings, kind, budget)
        with ExitStack() as stack:
            one, other = _results(first, stack), _results(second, stack)
            pairs = stored_pairs(one, other, settings.select, at, notice)
        comparison = _of_pairs(pairs, (one.origin, other.origin), max_ks, one.labels)
    points = len({tuple(row.scan.items()) for row in comparison.rows})
    for side in (comparison.reference, comparison.other):
        if side.failed_runs:
            notice(bias_warning(side.failed_runs, side.runs * points, side.label))
    for caveat in _caveats(comparison):
        notice(caveat)
    return replace(comparison, notices=tuple(notices))


def _model(source: Model | StoredEnsemble | FilePath) -> Model | FilePath:
    if isinstance(source, Model):
        return source
    if isinstance(source, StoredEnsemble) or (source != "-" and is_result_file(source)):
        name = source.origin if isinstance(source, StoredEnsemble) else source
        raise InputError(f"{name} holds results; give a second result file to compare it with")
    return source


def _results(source: Model | StoredEnsemble | FilePath, stack: ExitStack) -> StoredEnsemble:
    if isinstance(source, Model):
        raise InputError(f"{source.origin} is a model; compare one model, or two results")
    return (
        source if isinstance(source, StoredEnsemble) else stack.enter_context(open_results(source))
    )


def _refuse_simulation_settings(
    settings: Settings, kind: ReferenceKind | None, budget: float | None
) -> None:
    usual = Settings(runs=DEFAULT_RUNS)
    flags = [flag for flag, value in (("--reference", kind), ("--budget", budget)) if value]
    flags += [
        flag_of(key)
        for key in SPECS
        if key not in _FOR_STORED and getattr(settings, key) != getattr(usual, key)
    ]
    if flags:
        raise InputError(
            f"{flags[0]} does not apply to stored results; choose from them with --at and --select"
        )


def _of_model(
    model: Model,
    settings: Settings,
    at: Sequence[float] | None,
    max_ks: float | None,
    kind: ReferenceKind | None,
    budget: float | None,
    watcher: Watcher,
) -> Comparison:
    settings, times = compared_times(seeded(settings), at, watcher)
    times = times if at else early_middle_late(settings.output_times, settings.start_time)
    scans = list(map(settings.scan_point, range(settings.scan_size)))
    points = [replace(settings, scan={}, set={**settings.set, **scan}) for scan in scans]
    # The quick ensembles go first, so that a bad setting is met before the long wait.
    watcher.stage(settings.method)
    samples = [simulate_sample(model, point, times, watcher=watcher) for point in points]
    found = best_reference(model, samples, kind, budget, watcher)
    pairs = [Pair(scan, *pair) for scan, pair in zip(scans, found.pairs, strict=True)]
    names = _NAMES[found.kind], "ssa again" if found.kind == settings.method else settings.method
    return replace(
        _of_pairs(pairs, names, max_ks, model.labels),
        reference_kind=found.kind,
        ssa_seconds=found.ssa_seconds,
        speedup_is_forecast=found.is_forecast,
    )


def _of_pairs(
    pairs: list[Pair], names: tuple[str, str], max_ks: float | None, labels: Labels
) -> Comparison:
    if laws := [pair.reference for pair in pairs if isinstance(pair.reference, ExactLaws)]:
        reference = _solved_side(names[0], laws)
    else:
        reference = _side(names[0], [x for _, x, _ in pairs if isinstance(x, Sample)])
    other = _side(names[1], [pair.other for pair in pairs])
    return Comparison(reference, other, rows_of(pairs, max_ks), max_ks, labels=labels)


def _solved_side(label: str, laws: list[ExactLaws]) -> Side:
    seconds, error = sum(each.seconds for each in laws), max(each.error for each in laws)
    chances = tuple(each.stopped for each in laws if each.stopped is not None)
    side = Side(label, "master-equation", 0, None, seconds, 0.0)
    return replace(side, law_error=float(error), stop_chances=chances)


def _side(label: str, samples: list[Sample]) -> Side:
    settings = samples[0].settings
    work = sum((sample.work for sample in samples), Work())
    seconds = sum(sample.seconds for sample in samples) or None
    runs = len(samples[0].values) if seconds else len(settings.own_runs)
    # A noise-free run is repeated to the size of the other ensemble.
    failed = sum(min(sample.failed_runs, runs) for sample in samples)
    stops = tuple(
        Stopping.of(KaplanMeier(x.stop_times, settings.start_time, x.times[-1], x.failed_at))
        for x in samples
        if x.stop_times is not None
    )
    share, averaged = work.diffused_share, work.averaged_share
    method, seed = settings.method, settings.seed
    eps = settings.eps if method == "hybrid" and not settings.fast else None
    return Side(label, method, runs, seed, seconds, share, failed, stops, averaged, eps)


def _caveats(comparison: Comparison) -> Iterator[str]:
    reference, other, kind = comparison.reference, comparison.other, comparison.reference_kind
    if kind == "cautious-hybrid":
        yield (
            "the reference is a cautious hybrid, which is not exact; an error that it shares with "
            f"{other.label} goes unseen"
        )
    for side in (reference, other) if kind == "stored" else (other,):
        if side.method == "hybrid" and side.diffused_share == 0:
            yield (
                f"diffusion replaced no firing in {side.label}, so those runs are exact and the "
                "comparison is empty; --partition bound or a larger --eps makes more reactions fast"
            )
    noise, wanted = comparison.worst.ks_noise, comparison.max_ks or _USELESS_NOISE
    if noise > wanted:
        risk, ensembles = risk_per_distance(len(comparison.rows)), 2 if reference.runs else 1
        is_cut = kind != "stored" and 0 < reference.runs < other.runs
        advice = distances.too_few_runs(wanted, noise, risk, ensembles)
        yield advice + ", and a larger --budget" * is_cut
    for name in dict.fromkeys(row.variable for row in comparison.rows if _tied_unrounded(row)):
        yield (
            f"{name} takes few values but is no count, so it is not rounded, and fractions of "
            "molecules alone may raise its KS distance; judge it by the Wasserstein distance"
        )


def _tied_unrounded(row: Row) -> bool:
    if row.variable == STOP_TIME or row.step is not None or row.verdict == "agrees":
        return False
    few, many = sorted(len(np.unique(sample)) / len(sample) for sample in row.samples)
    return few < many / 2 and min(row.sds) > 0
