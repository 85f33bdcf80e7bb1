"""`solve`, from a model and settings to exact distributions."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hybridcli.api.answers import Notices, check_output
from hybridcli.api.distributions import Distributions
from hybridcli.ensemble.experiment import experiment, note_default_end
from hybridcli.ensemble.job import Job, solver_options
from hybridcli.ensemble.resolving import selected_ids
from hybridcli.errors import InputError
from hybridcli.master_equation.marginals import Question, find_laws
from hybridcli.master_equation.scope import refusal
from hybridcli.model.network import Network
from hybridcli.results.contents.laws import Laws
from hybridcli.sbml import Model
from hybridcli.settings import SPECS, Settings, flag_of, load_settings

# How runs are simulated and kept. A config for `run` may hold these, and they change no law.
_OF_RUNS = (
    *(key for key, spec in SPECS.items() if spec.group == "method"),
    *("runs", "seed", "shard", "keep_going", "timelines", "summary", "every_firing"),
)


def solve(
    model: Model | str | os.PathLike[str],
    settings: Settings | None = None,
    *,
    config: str | os.PathLike[str] | None = None,
    stationary: bool = False,
    joint: Sequence[str] | str | None = None,
    tolerance: float | None = None,
    on_notice: Callable[[str], None] | None = None,
    on_progress: Callable[[float, int], None] | None = None,
    **options: Any,
) -> Distributions:
    """The exact distribution of each variable, from the chemical master equation.

    The settings and `options` are those of `simulate`. `stationary` gives the law in the long run
    instead. `joint` names two variables whose joint law is kept too: at the end, or at all `times`
    if those are listed. No more than `tolerance` of the probability is lost; by default that is
    1e-6, or less if a stop is rare.
    """
    say = Notices(on_notice)
    given = load_settings(config, options, settings)
    if given.out is not None:
        check_output(given.out, given.force)
    for key in given.tables:
        raise refusal(f"the runs of {flag_of(key)}", "Give one start with --set")
    loaded, settings = experiment(model, given, say)
    if stationary and (given.times or given.points or given.t_end is not None):
        say("the stationary law has no time, so the output times are not used")
    elif not stationary:
        note_default_end(settings, say)
    for_runs: dict[str, Any] = {key: getattr(Settings, key) for key in _OF_RUNS}
    for_runs.update(method="ssa", seed=0)
    job = Job(loaded, replace(settings, **for_runs))
    pair = _pair(joint, job)
    count, points = job.settings.scan_size, list[Laws]()
    for point in range(count):
        with job.naming_point(point):
            network = job.network_at(point)
            for notice in network.notices:
                say(notice)
            question = _question(job, network, pair, stationary)

            def report(
                reached: float, point: int = point, end: float = question.elapsed[-1]
            ) -> None:
                if on_progress:
                    on_progress(point + (reached / end if end else 0), count)

            points.append(find_laws(network, question, tolerance, say, report))
    found = Distributions(job.provenance, say.texts, pair, tuple(points))
    if given.out is not None:
        found.save(Path(given.out), force=given.force)
    return found


def _pair(joint: Sequence[str] | str | None, job: Job) -> tuple[str, ...]:
    if joint is None:
        return ()
    names = [each.strip() for each in joint.split(",")] if isinstance(joint, str) else joint
    if len(pair := selected_ids(job.network, names)) != 2:
        raise InputError(f"--joint: expected two variables, as in mRNA,Protein; got {len(pair)}")
    return pair


def _question(job: Job, network: Network, pair: Sequence[str], stationary: bool) -> Question:
    settings, observables = job.settings, network.observables
    quantities = {
        name: getattr(observables[name], settings.quantity)
        for name in (*job.provenance.variables, *pair)
    }
    times = (math.inf,) if stationary else settings.output_times
    return Question(
        {name: quantities[name] for name in job.provenance.variables},
        times,
        solver_options(settings).times,
        [quantities[name] for name in pair],
        times if settings.times else times[-1:],
        stationary,
    )
