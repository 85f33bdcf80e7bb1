"""Why the busy reactions of a slow job fire one by one, and what would change that."""

from collections.abc import Mapping

from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.partition.obstacles import Obstacle

_FEWER = "A smaller --volume or --molecules-per-unit gives fewer firings, and more noise."
_STEADY_STATE = "If they are a fast equilibrium, replace it by its steady state in the model."


def first_obstacle(flags: int) -> Obstacle:
    """None at all means that steps would not pay."""
    return Obstacle(flags & -flags)


def why_they_jump(
    obstacle: Obstacle, counts: str, is_scarce: bool, options: SolverOptions
) -> tuple[str, str]:
    """A clause and a remedy. `counts` names the scarcest species that those reactions change."""
    if options.method == "ssa":
        return f"the scarcest species there, in molecules: {counts}", _FEWER
    if options.fast is not None and obstacle is not Obstacle.FORM:
        return "they are not in --fast", "Add them to it, or leave it out."
    scarce = _STEADY_STATE
    if options.partition == "bound" or not options.averaging:
        flag = "--no-averaging" if options.partition == "auto" else "--partition bound"
        scarce = f"Without {flag} they may be averaged. {scarce}"
    depletion = (f"they change species too scarce to diffuse, in molecules: {counts}", scarce)
    if not is_scarce:
        depletion = "a rate law pins a count of theirs, or has a pole a few firings away", _FEWER
    reasons: Mapping[Obstacle, tuple[str, str]] = {
        Obstacle.FORM: (
            "their stoichiometry, burst or delay varies, so they always jump",
            "With the same one in all firings they may diffuse.",
        ),
        Obstacle.DEPLETION: depletion,
        Obstacle.EXHAUSTION: ("their rate laws are a few firings from zero", _FEWER),
        Obstacle.THRESHOLD: (
            "a count of theirs stays a few firings from the threshold of a condition",
            "A smooth rate in place of the condition would let them diffuse.",
        ),
        Obstacle.SKEWNESS: (
            f"the noise of their counts is too skewed to diffuse; in molecules: {counts}",
            scarce,
        ),
        Obstacle.SELDOM: (
            "each fires too seldom to diffuse before the next output or event",
            "Fewer --points may help.",
        ),
        Obstacle.BOUND: (
            f"only their error bound keeps them from diffusing, which is above {options.eps:g}",
            "Raise --eps; `hybridsim tune` finds how far it may go.",
        ),
    }
    return reasons.get(
        obstacle, ("they may diffuse, but steps would cost more than they do", _FEWER)
    )
