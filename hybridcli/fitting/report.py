"""What a fit has found, and what a user must be told of it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridcli.fitting import identifiability as verdicts
from hybridcli.fitting.convergence import ENDS, FEWEST_EFFECTIVE, HIGHEST_R_HAT, Convergence
from hybridcli.fitting.data import Array
from hybridcli.fitting.identifiability import Combination, identify
from hybridcli.fitting.predictive import Prediction
from hybridcli.fitting.priors import Priors

_AT_A_BOUND = 1e-3  # in the prior's spread
_CARRY_ON = "Carry on with --resume, perhaps with a larger --budget."


class Estimate(NamedTuple):
    """Of one parameter. Without samples there is only `best`."""

    best: float
    median: float | None = None
    low: float | None = None  # with `high`, the central 95% of the posterior
    high: float | None = None
    effective_samples: float | None = None
    r_hat: float | None = None
    verdict: str | None = None  # whether the data determine it


class Report(NamedTuple):
    parameters: dict[str, Estimate]
    combinations: list[Combination]
    converged: bool
    warnings: list[str]


def without_samples(priors: Priors, best: Array, is_found: bool, is_wanted: bool) -> Report:
    """`is_found` is about the best fit, and `is_wanted` about samples."""
    warnings = []
    if not is_found:
        warnings.append(
            f"The budget was spent in the search, so this may not be the best fit. {_CARRY_ON}"
        )
    elif is_wanted:
        warnings.append(
            f"The chains have not converged: the budget was spent before they gave samples. "
            f"{_CARRY_ON}"
        )
    gaps = np.abs(priors.points(best) - priors.bounds).min(axis=0) / priors.spread
    if edge := _named(priors, gaps < _AT_A_BOUND):
        warnings.append(f"The best fit lies at an end of the range of {edge}. Try a wider one.")
    parameters = {id: Estimate(value) for id, value in zip(priors.ids, best.tolist(), strict=True)}
    return Report(parameters, [], is_found and not is_wanted, warnings)


def from_samples(priors: Priors, best: Array, draws: Array) -> Report:
    """`draws` are by [chain, draw, id]."""
    samples, convergence = draws.reshape(-1, len(priors)), Convergence.of(draws)
    found, combinations = identify(priors, samples)
    columns = np.vstack([best, np.quantile(samples, (0.5, *ENDS), axis=0), *convergence])
    parameters = {
        id: Estimate._make([*numbers, verdict])
        for id, numbers, verdict in zip(priors.ids, columns.T.tolist(), found, strict=True)
    }
    warnings = []
    if slow := _named(priors, ~convergence.reached()):
        warnings.append(
            f"The chains have not converged for {slow}, so do not rely on the intervals. They have "
            f"{convergence.effective.min():.0f} effective samples and an R-hat of "
            f"{convergence.r_hat.max():.2f}, and need {FEWEST_EFFECTIVE} and at most "
            f"{HIGHEST_R_HAT}. {_CARRY_ON}"
        )
    warnings += _of_identifiability(priors, np.array(found), combinations)
    return Report(parameters, combinations, not slow, warnings)


def _of_identifiability(priors: Priors, found: Array, combinations: list[Combination]) -> list[str]:
    texts = {
        verdicts.UNDETERMINED: "The data do not determine {}: the prior sets the interval.",
        verdicts.UPPER_LIMIT: "The data do not determine {} from below: the interval runs into "
        "the low end of the range. Widen that, or read it as an upper limit.",
        verdicts.LOWER_LIMIT: "The data do not determine {} from above: the interval runs into "
        "the high end of the range. Widen that, or read it as a lower limit.",
    }
    warnings = [
        text.format(ids)
        for verdict, text in texts.items()
        if (ids := _named(priors, found == verdict))
    ]
    if combinations:
        known = "; ".join(
            f"{each.formula} = {each.median:.4g} ({each.low:.4g} to {each.high:.4g})"
            for each in combinations
        )
        ids = _named(priors, found == verdicts.COMBINED)
        warnings.append(f"The data do not determine {ids} singly, only in combination: {known}.")
    return warnings


def of_prediction(prediction: Prediction) -> list[str]:
    count = len(prediction.replicates)
    if prediction.reproduces is None:
        return [
            f"It is not known whether the model can reproduce the data, since only {count} data "
            "sets could be simulated from it. A larger --budget allows more time for that."
        ]
    if prediction.reproduces:
        return []
    return [
        "The model cannot reproduce the data, so its parameters and intervals may mean little. "
        f"The data stand out from all {count} sets that were simulated from it, most of all in "
        f"{prediction.worst}."
    ]


def _named(priors: Priors, is_meant: NDArray[np.bool_]) -> str:
    return ", ".join(id for id, meant in zip(priors.ids, is_meant, strict=True) if meant)
