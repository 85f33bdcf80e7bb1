"""The ensemble that `tune` takes for the truth: SSA, or out of its reach a tighter hybrid."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from hybridcli.analysis.sampling import (
    OverBudget,
    Sample,
    Watcher,
    exactly,
    longest_step,
    on_other_streams,
    simulate_sample,
)
from hybridcli.errors import InputError
from hybridcli.sbml import Model
from hybridcli.settings import Settings

TIGHT_EPS = (0.01, 0.03, 0.1)
_FEWEST_RUNS = 20
_SSA_PREFERENCE = 2  # where nothing fits, SSA is taken at up to this many times the least cost


def simulate_reference(
    model: Model, settings: Settings, at: Sequence[float], budget: float, watcher: Watcher
) -> Sample:
    """The most exact ensemble that fits in `budget` seconds. It is smaller if none does."""
    deadline = time.monotonic() + budget
    settings = on_other_streams(settings, "reference")
    # The trials give the model's notices, and SSA's advice to use the hybrid is out of place.
    muted = Watcher(progress=watcher.progress)
    forecasts: list[tuple[float, Settings]] = []
    for choice in _most_exact_first(settings):
        watcher.stage("the reference")
        try:
            sample = simulate_sample(model, choice, at, deadline - time.monotonic(), muted)
            break
        except OverBudget as over:
            forecasts.append((over.expected_seconds, choice))
        except InputError:  # SSA refuses an endless run. Bad input stops the hybrid too.
            if choice.method != "ssa":
                raise
            forecasts.append((math.inf, choice))
    else:
        choice = smaller(forecasts, max(deadline - time.monotonic(), budget / 2))
        watcher.notice(f"--budget allows only {choice.runs:,} of {settings.runs:,} runs")
        sample = simulate_sample(model, choice, at, watcher=muted)
    if choice.method != "ssa":
        seconds = forecasts[0][0]
        cost = f" ({settings.runs:,} runs would take {seconds:.3g} s)" if seconds < math.inf else ""
        watcher.notice(
            f"SSA is out of reach within --budget{cost}, so the reference is a hybrid with tighter "
            "settings; an error that both share goes unseen"
        )
    return sample


def _most_exact_first(settings: Settings) -> Iterator[Settings]:
    yield exactly(settings)
    finer = with_finer_steps(settings)
    yield from [finer] if settings.fast else (replace(finer, eps=eps) for eps in TIGHT_EPS)


def with_finer_steps(settings: Settings) -> Settings:
    return replace(
        settings,
        delta=longest_step(settings) / 10,
        repartition_every=min(settings.repartition_every, Settings.repartition_every),
    )


def smaller(forecasts: list[tuple[float, Settings]], budget: float) -> Settings:
    """One of the choices, with as many runs as fit."""
    least = min(seconds for seconds, _ in forecasts)
    seconds, choice = next(each for each in forecasts if each[0] <= _SSA_PREFERENCE * least)
    runs = min(choice.runs, int(choice.runs * budget / seconds))
    if runs < min(_FEWEST_RUNS, choice.runs):
        raise InputError(
            f"--budget is too small for a reference: one run takes about {least / choice.runs:.2g} "
            "s; raise it, or shorten --t-end"
        )
    return replace(choice, runs=runs)
