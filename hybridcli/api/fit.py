"""`fit`, from a model and single-cell data to parameters with their uncertainty."""

import logging
import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hybridcli.analysis.targets import read_budget, read_flag
from hybridcli.api.answers import Notices
from hybridcli.api.fitted import Fit, check_output
from hybridcli.ensemble.experiment import experiment
from hybridcli.ensemble.workers import Workers, workers_for
from hybridcli.errors import InputError
from hybridcli.fitting import report
from hybridcli.fitting.likelihoods import Chosen, choose
from hybridcli.fitting.names import DEFAULT_BUDGET, LIKELIHOODS, RATE_EQUATIONS
from hybridcli.fitting.posing import pose
from hybridcli.fitting.predictive import predict
from hybridcli.fitting.problem import ImpossibleDataError, Problem
from hybridcli.fitting.replicates import impossible_reading
from hybridcli.fitting.sampling import Progress, Sampling
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.files.durability import write_whole
from hybridcli.results.files.workspace import Workspace, writing
from hybridcli.results.formats.fit_files import FitRecord, fit_as_hdf5, read_record
from hybridcli.sbml import Model
from hybridcli.settings import Settings, load_settings, values

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["Fit", "fit"]

_CHECK_SHARE, _LEAST_CHECK_SECONDS = 0.2, 20.0  # of the budget, and after it


def fit(
    model: Model | str | os.PathLike[str],
    data: Any,
    settings: Settings | None = None,
    *,
    estimate: Mapping[str, Any] | Sequence[str] | str = (),
    observe: Mapping[str, str] | Sequence[str] | str = (),
    likelihood: str | None = None,
    best_only: bool = False,
    budget: float | None = None,
    config: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    on_notice: Callable[[str], None] | None = None,
    on_progress: Progress | None = None,
    **options: Any,
) -> Fit:
    """The best fit to single-cell data, and then the posterior of the parameters.

    `data` is a CSV file, a data frame, or a mapping from names to columns. `estimate` has a prior
    by id: `(low, high)`, or a draw such as "lognormal(0, 1)". `observe` has a law by column, such
    as "binomial(X, 0.6)". It samples until it has converged or `budget` seconds are spent, or with
    `best_only` not at all. The settings and `options` are those of `simulate`.

    `on_progress(what, done, total)` is called often, and may raise to cancel.
    """
    say = Notices(on_notice)
    budget = read_budget(budget) or DEFAULT_BUDGET
    priors = read_flag(values.assignments(_prior_text), estimate, "--estimate")
    laws = read_flag(values.assignments(values.formula), observe, "--observe")
    loaded, settings = experiment(model, load_settings(config, options, settings), say)
    settings = _suiting(settings, likelihood)
    out = Path(settings.out).expanduser() if settings.out else None
    with ExitStack() as stack:
        workspace, earlier = _opened(stack, out, settings)
        if earlier and settings.seed is None:
            settings = replace(settings, seed=earlier.provenance.settings.seed)
        problem = pose(loaded, settings, data, priors, laws, say)
        job = problem.job()
        say(*job.network.notices)
        problem = replace(problem, settings=replace(problem.settings, seed=job.seed))
        provenance = replace(job.provenance, settings=problem.settings)
        if earlier:
            _check_is_same(earlier, provenance, _question(problem, likelihood), out)
        chosen = choose(problem, likelihood, say) if not earlier else _as_before(problem, earlier)
        question = _question(problem, chosen.likelihood.name) | {"is_forced": chosen.is_forced}

        def save() -> None:
            if workspace:
                with writing(workspace.out):
                    record = FitRecord(provenance, question, sampling.state())
                    write_whole(workspace.checkpoint, fit_as_hdf5(record))

        sampling = Sampling(chosen, job.seed, budget, save, on_progress or (lambda *_: None))
        if earlier:
            sampling.restore(earlier.state)
            say(f"resuming {out}")
        workers = stack.enter_context(workers_for(job, client, say))
        try:
            sampling.run(workers, best_only)
            save()
            result = _concluded(
                sampling, workers, FitRecord(provenance, question, sampling.state()), best_only, say
            )
        except ImpossibleDataError as error:
            place = impossible_reading(problem, job)
            raise (InputError(f"{error}\n{place}") if place else error) from None
        except BaseException as error:
            if workspace and workspace.checkpoint.exists() and not isinstance(error, InputError):
                error.add_note(f"Carry on with --resume --out {out}")
            raise
        if workspace:
            result.save(workspace.out, force=True)
            workspace.clear()
    if on_notice is None:
        for text in result.warnings:
            logging.getLogger("hybridcli").warning(text)
    return result


def _prior_text(value: Any) -> str:
    if isinstance(value, tuple | list):
        return ":".join(map(values.formula, value))
    return values.formula(value)


def _suiting(settings: Settings, likelihood: str | None) -> Settings:
    """The rate equations are both a likelihood and a method."""
    if likelihood is None:
        return settings
    read_flag(values.choice(*LIKELIHOODS), likelihood, "--likelihood")
    if likelihood == RATE_EQUATIONS and not settings.is_given("method"):
        return replace(settings, method="ode")
    if (likelihood == RATE_EQUATIONS) != (settings.method == "ode"):
        raise InputError(
            f"--likelihood {likelihood} does not go with --method {settings.method}; keep one"
        )
    return settings


def _opened(
    stack: ExitStack, out: Path | None, settings: Settings
) -> tuple[Workspace | None, FitRecord | None]:
    """With the work to carry on from, which may be a finished fit."""
    if out is None:
        if settings.resume:
            raise InputError("--resume needs --out, the file of the fit to carry on")
        return None, None
    check_output(out, settings.force or settings.resume)
    workspace = stack.enter_context(Workspace(out))
    if settings.resume:
        found = next(filter(Path.exists, (workspace.checkpoint, out)), None)
        return workspace, read_record(found) if found else None
    if workspace.checkpoint.exists() and not settings.force:
        raise InputError(
            f"{out} has unfinished work; carry on with --resume, or start again with --force"
        )
    workspace.clear()
    return workspace, None


def _question(problem: Problem, likelihood: str | None) -> dict[str, Any]:
    return {
        "--estimate": [f"{each.id}={each.text}" for each in problem.priors],
        "--observe": [f"{each.column}={each.text}" for each in problem.observations],
        "the data": problem.data.digest,
        "--likelihood": likelihood,
        "start": problem.start.tolist(),
    }


def _check_is_same(
    earlier: FitRecord, provenance: Provenance, question: dict[str, Any], out: Path | None
) -> None:
    keys = ("--estimate", "--observe", "the data", "--likelihood")
    differences = [key for key in keys if question[key] not in (None, earlier.question[key])]
    if differences := differences or earlier.provenance.differences(provenance):
        raise InputError(
            f"cannot resume: {out} and this command differ in {' and '.join(differences)}; "
            "repeat the first command, or start again with --force in place of --resume"
        )
    if earlier.provenance.releases != provenance.releases:
        raise InputError(
            f"cannot resume: {out} is from hybridsim {earlier.provenance.releases[-1]}; use that, "
            "or start again with --force in place of --resume"
        )


def _as_before(problem: Problem, earlier: FitRecord) -> Chosen:
    return Chosen(problem, earlier.question["--likelihood"], earlier.question["is_forced"])


def _concluded(
    sampling: Sampling, workers: Workers, record: FitRecord, best_only: bool, say: Notices
) -> Fit:
    chosen, sampler, is_found = sampling.chosen, sampling.sampler, sampling.has_best_fit()
    draws, priors = sampler.draws[:, : 0 if best_only else None], chosen.problem.priors
    samples = draws.reshape(-1, len(priors)) if draws.size else sampler.best[None]
    if draws.size:
        found = report.from_samples(priors, sampler.best, draws)
    else:
        found = report.without_samples(priors, sampler.best, is_found, not best_only)
    seconds = max(_CHECK_SHARE * sampling.budget, _LEAST_CHECK_SECONDS)
    prediction = predict(chosen, workers, samples, record.provenance.settings.seed or 0, seconds)
    if is_found:
        found.warnings.extend(report.of_prediction(prediction))
    else:  # a misfit may be the search's
        prediction = prediction._replace(p_value=math.nan)
    say(*sampler.notices, *getattr(chosen.likelihood, "notices", lambda _: ())(samples))
    return Fit(
        record,
        chosen.problem,
        found,
        prediction,
        draws,
        sampler.log_likelihoods[:, : draws.shape[1]],
        dict(sampler.facts),
        sampler.log_likelihood,
        sampler.log_likelihood_error,
        say.texts,
    )
