"""What `sensitivity` costs beside other estimators: `python -m benchmarks.sensitivities`.

A gain is the ratio of CPU time × variance, which is that of the CPU times for the same error.
"""

import time
from dataclasses import replace

import numpy as np
from scipy import integrate, optimize

import hybridcli
from hybridcli.ensemble.job import network_for
from hybridcli.model.expression import ONE, variable
from hybridcli.model.network import RateRule, Variable
from hybridcli.sensitivities.parameters import WIDEST_STEP
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.simulator import Simulator
from hybridcli.statistics.influence import linearised
from hybridcli.statistics.vocabulary import Statistic
from validation.bundled import model_path
from validation.pages import at_least, figures, machine, table
from validation.sensitivities import OURS

RUNS, T_END, AIM = 20_000, 30.0, 10
CONSTANTS = {"k": 2.0, "g": 0.25, "b": 10.0, "d": 1.0}  # each that of one reaction, in their order
STATISTICS = [Statistic(f"{kind}(P)", kind) for kind in ("mean", "fano")]
COMMON = {"method": "ssa", "jobs": 1, "on_notice": lambda _: None}


def _timed(function):
    """Its result and its CPU seconds, for `RUNS` runs, after a few that compile the kernels."""
    function(100)
    start = time.process_time()
    return function(RUNS), time.process_time() - start


def _exact(k, g, b, d):
    """The mean and the Fano factor, from the moment equations."""

    def rates(_, moments):
        m, p, shared, variance = moments
        made = 2 * b * shared + b * m + d * p
        return k - g * m, b * m - d * p, b * m - (g + d) * shared, made - 2 * d * variance

    solution = integrate.solve_ivp(rates, (0, T_END), [0.0] * 4, "DOP853", rtol=1e-12, atol=1e-12)
    _, mean, _, variance = solution.y[:, -1]
    return np.array([mean, variance / mean])


def _exact_slopes(step):
    """[parameter, statistic]: the elasticities by a central difference."""
    values = np.array([*CONSTANTS.values()])
    slopes = [_exact(*values + x) - _exact(*values - x) for x in np.diag(values * step)]
    return np.array(slopes) / (2 * step) / _exact(*values)


def _step_of_the_same_bias(narrow):
    """For a plain central difference, whose largest bias is then that of our extrapolation."""
    truth, wide, ours = (_exact_slopes(step) for step in (1e-4, WIDEST_STEP, narrow))
    ours -= (wide - ours) / ((WIDEST_STEP / narrow) ** 2 - 1)
    bias = np.abs(ours - truth).max()
    return optimize.brentq(lambda x: np.abs(_exact_slopes(x) - truth).max() - bias, 1e-3, 0.2)


def _influences(counts):
    """[statistic, run]."""
    return np.array([linearised(each, counts[None, :, None])[1][:, 0] for each in STATISTICS])


def _independent(model, step, runs):
    """[parameter, statistic]: the variances of the derivatives."""
    variances, seeds = np.zeros((len(CONSTANTS), len(STATISTICS))), iter(range(100))
    for row, (id, value) in zip(variances, CONSTANTS.items(), strict=True):
        for moved in (value * (1 - step), value * (1 + step)):
            options = {"times": [T_END], "runs": runs, "seed": next(seeds), "set": {id: moved}}
            counts = hybridcli.simulate(model, timelines=0, **options, **COMMON)["P"][:, -1]
            row += _influences(counts).var(axis=1) / runs / (2 * step * value) ** 2
    return variances


def _likelihood_ratio(model):
    """The variances of the centred estimator. A score is a reaction's firings less their mean."""
    network = network_for(model, hybridcli.Settings())
    first, count = len(network.variables), len(network.channels)
    counters = dict(enumerate(network.channels, first))
    network = replace(
        network,
        variables=(
            *network.variables,
            *(Variable(f"firings of {x.id}", 0.0, discrete=True) for x in network.channels),
            *(Variable(f"hazard of {x.id}", 0.0) for x in network.channels),
        ),
        channels=tuple(replace(x, changes=(*x.changes, (i, ONE))) for i, x in counters.items()),
        rate_rules=tuple(RateRule(i + count, x.rate) for i, x in counters.items()),
    )
    scores = (variable(i) - variable(i + count) for i in counters)
    outputs = [network.observables["P"].counts, *scores]
    simulator = Simulator(network, SolverOptions((T_END,), "ssa"), outputs)
    counts, *columns = simulator.simulate(1, range(RUNS)).values[:, 0].T
    terms = np.array([_influences(counts) * score for score in columns])
    exact = _exact_slopes(1e-4) * _exact(**CONSTANTS)
    assert (np.abs(terms.mean(axis=2) - exact) < 4 * terms.std(axis=2) / RUNS**0.5).all()
    assert abs(np.mean(columns[0])) < 4 * np.std(columns[0]) / RUNS**0.5
    return terms.var(axis=2) / RUNS / np.square([[*CONSTANTS.values()]]).T


def against_other_estimators():
    model, texts = hybridcli.load_model(OURS / "gene_expression.xml"), [x.text for x in STATISTICS]

    def ours(estimator):
        options = {"t_end": T_END, "of": texts, "seed": 1, "estimator": estimator, **COMMON}
        found, seconds = _timed(lambda runs: hybridcli.sensitivity(model, runs=runs, **options))
        rows = {(row.wrt, row.of): row for row in found.rows}
        errors = np.array([[rows[id, text].standard_error for text in texts] for id in CONSTANTS])
        return errors**2 * seconds, min(row.step / row.parameter for row in found.rows)

    cost, narrow = ours("auto")
    step = _step_of_the_same_bias(narrow)
    variances, seconds = _timed(lambda runs: _independent(model, step, runs))
    rivals = {
        f"independent, of the same bias (±{step:.1%})": variances * seconds,
        "independent, ±5%": variances * seconds * (step / 0.05) ** 2,
        "common random numbers": ours("common-random-numbers")[0],
        # It is charged for one plain ensemble, as if its scores cost nothing.
        "likelihood ratio": _likelihood_ratio(model) * seconds / (2 * len(CONSTANTS)),
    }
    gains = np.array([each / cost for each in rivals.values()])
    rows = [
        (text, id, *map(figures, gains[:, i, j]))
        for j, text in enumerate(texts)
        for i, id in enumerate(CONSTANTS)
    ]
    worst = gains.min(axis=(1, 2))
    rows.append(("the least", f"aim {at_least(worst[0], AIM)}", *map(figures, worst)))
    return table(("of", "wrt", *rivals), rows)


def by_number_of_parameters():
    model, rows = hybridcli.load_model(model_path("vilar")), []
    for count in (1, 2, 4, 8, 16):
        options = {"t_end": 0.15, "of": "mean(A)", "wrt": list(model.parameters)[:count], **COMMON}
        _, seconds = _timed(
            lambda runs, given=options: hybridcli.sensitivity(model, runs=runs, seed=1, **given)
        )
        rows.append((count, figures(seconds), figures(seconds / count)))
    return table(("parameters", "CPU s", "for each"), rows)


if __name__ == "__main__":
    print(against_other_estimators(), by_number_of_parameters(), machine(), sep="\n\n")
