"""Random draws replaced by their means, for the rate equations."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from hybridcli.model.expression import Expr, apply, fold, number, with_args
from hybridcli.model.network import Event, Network
from hybridcli.model.operations import DRAWS

# Cauchy's distribution has no mean, so its centre stands in.
_MEANS: dict[str, Callable[..., Expr]] = {
    "draw_binomial": lambda trials, chance: _unrounded(trials) * chance,
    "draw_exponential": lambda rate: 1 / rate,
    "draw_gamma": lambda shape, scale: shape * scale,
    "draw_lognormal": lambda mu, sigma: apply("exp", mu + sigma * sigma / 2),
    "draw_rayleigh": lambda scale: scale * apply("sqrt", apply("asin", 1)),
    "draw_uniform": lambda low, high: (low + high) / 2,
}
_LAWS: dict[str, Callable[..., Any]] = {
    "draw_bernoulli": lambda stats, chance: stats.bernoulli(chance),
    "draw_binomial": lambda stats, trials, chance: stats.binom(round(trials), chance),
    "draw_cauchy": lambda stats, centre, scale: stats.cauchy(centre, scale),
    "draw_chisquare": lambda stats, degrees: stats.chi2(degrees),
    "draw_exponential": lambda stats, rate: stats.expon(scale=1 / rate),
    "draw_gamma": lambda stats, shape, scale: stats.gamma(shape, scale=scale),
    "draw_geometric": lambda stats, mean: stats.nbinom(1, 1 / (1 + mean)),
    "draw_laplace": lambda stats, centre, scale: stats.laplace(centre, scale),
    "draw_lognormal": lambda stats, mu, sigma: stats.lognorm(sigma, scale=apply("exp", mu).value),
    "draw_normal": lambda stats, mean, sd: stats.norm(mean, sd),
    "draw_poisson": lambda stats, mean: stats.poisson(mean),
    "draw_rayleigh": lambda stats, scale: stats.rayleigh(scale=scale),
    "draw_uniform": lambda stats, low, high: stats.uniform(low, high - low),
}
_QUANTILES = 2**14  # over which a truncated law is averaged


def mean_of(draw: Expr, instead: Mapping[str, Callable[..., Expr]] = {}) -> Expr:
    """Or the centre that `instead` gives. A truncated one is only kept within its bounds."""
    own, bounds = draw.args[: DRAWS[draw.op]], draw.args[DRAWS[draw.op] :]
    formula = instead.get(draw.op) or _MEANS.get(draw.op)
    mean = formula(*own) if formula else own[0]
    return apply("min", apply("max", mean, bounds[0]), bounds[1]) if bounds else mean


def at_means(formula: Expr) -> Expr:
    def visit(node: Expr, args: list[Expr]) -> Expr:
        return mean_of(node) if (node := with_args(node, args)).op in DRAWS else node

    return fold([formula], visit)[0]


def distribution(op: str, *numbers: float) -> Any:
    """SciPy's, or None where the numbers are outside its domain."""
    from scipy import stats

    try:
        return _LAWS[op](stats, *numbers)
    except (ArithmeticError, ValueError):
        return None


def with_draws_at_means(network: Network) -> Network:
    def visit(node: Expr, args: list[Expr]) -> Expr:
        node = with_args(node, args)
        if node.op not in DRAWS:
            return node
        if len(args) > DRAWS[node.op] and all(arg.is_constant for arg in args):
            mean = _truncated_mean(node.op, *network.at_start(args))
            return number(mean) if mean == mean else mean_of(node)
        return mean_of(node)

    def steady(formula: Expr) -> Expr:
        return fold([formula], visit)[0] if "draw" in formula.kinds else formula

    def steady_event(event: Event) -> Event:
        return replace(
            event,
            values=tuple(map(steady, event.values)),
            delay=event.delay and steady(event.delay),
            priority=event.priority and steady(event.priority),
        )

    return replace(
        network,
        random_start=tuple((i, steady(formula)) for i, formula in network.random_start),
        kept_starts=tuple((id, steady(formula)) for id, formula in network.kept_starts),
        events=tuple(map(steady_event, network.events)),
    )


def _unrounded(trials: Expr) -> Expr:
    return trials.args[0] if trials.op == "round" else trials


def _truncated_mean(op: str, *numbers: float) -> float:
    """NaN where the law has no weight between the bounds, or no width."""
    import numpy as np

    *own, low, high = numbers
    with np.errstate(all="ignore"):
        if (law := distribution(op, *own)) is None:
            return np.nan
        below = np.ceil(low) - 1 if hasattr(law, "pmf") else low
        shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        # Each tail keeps its digits only when it is counted from its own end.
        cumulative, quantile = (law.sf, law.isf) if law.cdf(below) > 0.5 else (law.cdf, law.ppf)
        first, last = cumulative([below, high])
        return float(quantile(first + (last - first) * shares).mean()) if first != last else np.nan
