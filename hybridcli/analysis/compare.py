"""Compare SSA with another method on a model, or one stored result with another."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from hybridcli.analysis import distances
from hybridcli.analysis.matching import stored_pairs
from hybridcli.analysis.sampling import (
    STOP_TIME,
    Sample,
    Watcher,
    compared_times,
    exactly,
    on_other_streams,
    seeded,
    simulate_sample,
)
from hybridcli.analysis.targets import DEFAULT_RUNS, read_at, read_max_ks
from hybridcli.analysis.verdict import Comparison, Pair, Row, Side, risk_per_distance, rows_of
from hybridcli.ensemble.experiment import experiment
from hybridcli.errors import InputError
from hybridcli.results.contents.batch import Work
from hybridcli.results.contents.failures import bias_warning
from hybridcli.results.contents.stopping import Stopping
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.results.stored.hdf5 import is_result_file, open_results
from hybridcli.sbml import Model
from hybridcli.settings import SPECS, Settings, flag_of, load_settings

FilePath = str | os.PathLike[str]

_USELESS_NOISE = 0.5
_FOR_STORED = ("select", "quiet", "jobs", "keep_going")


def compare(
    first: Model | StoredEnsemble | FilePath,
    second: StoredEnsemble | FilePath | None = None,
    *,
    at: float | Sequence[float] | None = None,
    max_ks: float | None = None,
    settings: Settings | None = None,
    config: FilePath | None = None,
    on_notice: Callable[[str], None] | None = None,
    on_progress: Callable[[float, int], None] | None = None,
    **options: Any,
) -> Comparison:
    """The distances between two ensembles at the times `at`, by default the end.

    Given a model, this simulates it by SSA and by the chosen method, on independent streams;
    settings and callbacks are as for `simulate`. Given two results, it compares those.
    """
    watcher = Watcher(on_notice or logging.getLogger("hybridcli").warning)
    watcher = replace(watcher, progress=on_progress or watcher.progress)
    settings = load_settings(config, options, settings or Settings(runs=DEFAULT_RUNS))
    return compare_any(first, second, settings, read_at(at), read_max_ks(max_ks), watcher)


def compare_any(
    first: Model | StoredEnsemble | FilePath,
    second: StoredEnsemble | FilePath | None,
    settings: Settings,
    at: Sequence[float] | None,
    max_ks: float | None,
    watcher: Watcher,
) -> Comparison:
    notices: dict[str, None] = {}

    def notice(text: str) -> None:
        if text not in notices:
            notices[text] = None
            watcher.notice(text)

    if second is None:
        model, settings = experiment(_model(first), settings, notice)
        pairs = _simulated_pairs(model, settings, at, replace(watcher, notice=notice))
        names = model.labels
        labels = ["ssa", "ssa again" if settings.method == "ssa" else settings.method]
    else:
        _refuse_simulation_settings(settings)
        with ExitStack() as stack:
            one, other = _results(first, stack), _results(second, stack)
            pairs = stored_pairs(one, other, settings.select, at, notice)
        names, labels = one.labels, [one.origin, other.origin]
    reference = _side(labels[0], [pair.reference for pair in pairs])
    compared = _side(labels[1], [pair.other for pair in pairs])
    comparison = Comparison(reference, compared, rows_of(pairs, max_ks), max_ks, labels=names)
    for side in (reference, compared):
        if side.failed_runs:
            notice(bias_warning(side.failed_runs, side.runs * len(pairs), side.label))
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


def _refuse_simulation_settings(settings: Settings) -> None:
    usual = Settings(runs=DEFAULT_RUNS)
    for key in SPECS:
        if key not in _FOR_STORED and getattr(settings, key) != getattr(usual, key):
            raise InputError(
                f"{flag_of(key)} does not apply to stored results; choose from them with "
                "--at and --select"
            )


def _simulated_pairs(
    model: Model, settings: Settings, at: Sequence[float] | None, watcher: Watcher
) -> list[Pair]:
    settings, at = compared_times(seeded(settings), at, watcher)
    pairs = []
    for scan in map(settings.scan_point, range(settings.scan_size)):
        chosen = replace(settings, scan={}, set={**settings.set, **scan})
        # The quick ensemble goes first, so that a bad setting is met before the long wait.
        watcher.stage(settings.method)
        other = simulate_sample(model, chosen, at, watcher=watcher)
        watcher.stage("ssa")
        exact = on_other_streams(exactly(chosen), "reference")
        try:
            pairs.append(Pair(scan, simulate_sample(model, exact, at, watcher=watcher), other))
        except InputError as error:
            raise InputError(
                f"there is no exact ensemble to compare with. {error} "
                "Without SSA, `hybridsim tune` checks the hybrid against tighter settings."
            ) from None
    return pairs


def _side(label: str, samples: list[Sample]) -> Side:
    settings = samples[0].settings
    work = sum((sample.work for sample in samples), Work())
    seconds = sum(sample.seconds for sample in samples) or None
    runs = settings.runs if seconds else len(settings.own_runs)
    # A noise-free run is repeated to the size of the other ensemble.
    failed = sum(min(sample.failed_runs, runs) for sample in samples)
    stops = tuple(Stopping.of(each.stop_times) for each in samples if each.stop_times is not None)
    share, averaged = work.diffused_share, work.averaged_share
    method, seed = settings.method, settings.seed
    return Side(label, method, runs, seed, seconds, share, failed, stops, averaged)


def _caveats(comparison: Comparison) -> Iterator[str]:
    for side in (comparison.reference, comparison.other):
        if side.method == "hybrid" and side.diffused_share == 0:
            yield (
                f"diffusion replaced no firing in {side.label}, so those runs are exact and the "
                "comparison is empty; --partition bound or a larger --eps makes more reactions fast"
            )
    noise, wanted = comparison.worst.ks_noise, comparison.max_ks or _USELESS_NOISE
    if noise > wanted:
        yield distances.too_few_runs(wanted, noise, risk_per_distance(len(comparison.rows)))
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
