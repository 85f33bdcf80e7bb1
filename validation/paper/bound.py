"""Section 6.2: the bound Υ against the real error, with R1 of Michaelis-Menten fast."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

from hybridcli import Settings, simulate
from hybridcli.plots.style import save, styled
from validation.bundled import SEED, model
from validation.pages import figure_file, table

SUBSTRATES = range(25, 70, 5)
ENZYME, COMPLEX = 10, 30
BINDING, RELEASE, CONVERSION = 0.02, 0.5, 0.1
PAPER_RUNS, MANY_RUNS = 50_000, 1_000_000
CONFIDENCE = 0.9
HYBRID = {"fast": ["R1"], "delta": 0.1, "scheme": "burrage"}
TITLES = (f"{PAPER_RUNS:,} runs against SSA", f"{MANY_RUNS:,} runs against the exact mean")


class Error(NamedTuple):
    estimate: float
    low: float
    high: float

    def __str__(self):
        return f"{self.estimate:.4f} ({self.low:.4f} to {self.high:.4f})"


def against_error():
    bounds = [_upsilon(substrate) for substrate in SUBSTRATES]
    series = list(zip(*map(_errors, SUBSTRATES), strict=True))
    _draw(bounds, series)
    rows = zip(SUBSTRATES, (f"{bound:.3f}" for bound in bounds), *series, strict=True)
    findings = (
        _finding(title, bounds, errors) for title, errors in zip(TITLES, series, strict=True)
    )
    return table(("S(0)", "Υ", *TITLES), rows) + "\n\n" + "\n".join(findings)


def _upsilon(substrate):
    rate = BINDING * ENZYME * substrate
    return (math.log(rate) + rate**-2) * (1 / ENZYME + 1 / substrate + 1 / COMPLEX)


def _errors(substrate):
    def finals(seed, runs, **options):
        start = {"E": ENZYME, "ES": COMPLEX, "S": substrate}
        settings = Settings(times=(1,), runs=runs, seed=seed, set=start, select=("ES", "P"))
        return simulate(model("michaelis_menten"), settings, **options).trajectories[:, 0]

    # Each starting value has its own streams, or one piece of luck would bend the whole curve.
    hybrid = finals(SEED + 2 * substrate, MANY_RUNS, **HYBRID)
    exact = finals(SEED + 2 * substrate + 1, PAPER_RUNS, method="ssa")
    few = hybrid[:PAPER_RUNS]
    return (
        _error(few.mean(0) - exact.mean(0), (np.cov(few.T) + np.cov(exact.T)) / PAPER_RUNS),
        _error(hybrid.mean(0) - exact_mean(substrate), np.cov(hybrid.T) / MANY_RUNS),
    )


def _error(shift, covariance):
    """The sum of the four species' shifts in the mean, and its range over a confidence ellipse.

    The shifts of ES and P fix those of E and S through the conservation laws.
    """

    def total(es, p):
        return 2 * np.abs(es) + np.abs(p) + np.abs(es + p)

    radius = math.sqrt(stats.chi2.ppf(CONFIDENCE, 2))
    angles = np.linspace(0, 2 * math.pi, 720)
    rim = np.linalg.cholesky(covariance) @ [np.cos(angles), np.sin(angles)] * radius
    around = total(*(shift[:, None] + rim))
    holds_zero = shift @ np.linalg.solve(covariance, shift) <= radius**2
    return Error(total(*shift), 0.0 if holds_zero else around.min(), around.max())


def exact_mean(substrate):
    """Of ES and P at t = 1, from the master equation."""
    enzyme, total = ENZYME + COMPLEX, substrate + COMPLEX
    states = [(es, p) for es in range(enzyme + 1) for p in range(total - es + 1)]
    index = {state: position for position, state in enumerate(states)}
    generator = sparse.dok_array((len(states), len(states)))
    for (es, p), source in index.items():
        for rate, target in (
            (BINDING * (enzyme - es) * (total - es - p), (es + 1, p)),
            (RELEASE * es, (es - 1, p)),
            (CONVERSION * es, (es - 1, p + 1)),
        ):
            if rate:
                generator[index[target], source] += rate
                generator[source, source] -= rate
    start = np.zeros(len(states))
    start[index[COMPLEX, 0]] = 1
    return expm_multiply(generator.tocsc(), start) @ np.array(states)


def _finding(title, bounds, errors):
    resolved = sum(error.low > 0 for error in errors)
    rank = stats.spearmanr(bounds, [error.estimate for error in errors])
    trend = "rises" if rank.statistic > 0 else "falls"
    trend = f"it {trend} with the bound" if rank.pvalue < 0.05 else "no trend with the bound shows"
    return (
        f"- With {title}, the error is told from zero at {resolved} of {len(errors)} starting "
        f"values (chance alone gives about {len(errors) * (1 - CONFIDENCE):.1f}), and {trend} "
        f"(Spearman's ρ = {rank.statistic:.2f}, p = {rank.pvalue:.2g})."
    )


def _draw(bounds, series):
    with styled(), figure_file("bound") as path:
        figure = Figure(figsize=(7, 2.7), layout="constrained")
        for axes, title, errors in zip(figure.subplots(1, 2), TITLES, series, strict=True):
            estimate, low, high = np.array(errors).T
            axes.errorbar(bounds, estimate, [estimate - low, high - estimate], fmt="o", ms=4)
            axes.set(title=title, xlabel="the bound Υ of R1", xmargin=0.06, ylim=(0, None))
        figure.axes[0].set_ylabel("error in the means, molecules")
        save(figure, path)
