"""The sampler on hard posteriors that are known, the manual's example, and Dask."""

import re
import shutil

import numpy as np
from distributed import Client, LocalCluster
from scipy import stats

import hybridcli
from hybridcli.fitting.convergence import Convergence
from hybridcli.fitting.posing import pose
from hybridcli.fitting.walkers import Walkers
from tests.ensemble.test_cluster import LOOPBACK
from tests.test_manual import bash, blocks, needs_bash
from validation.fitting import ALLOWED, GENE, fit_from_prior, miss


class Given:
    """A likelihood that is a function of the logarithms."""

    weights = np.ones(1)

    def __init__(self, function):
        self._function = function

    def log_likelihood(self, candidates, seed=0, near=None):
        return self._function(*np.log(candidates).T)

    def log_terms(self, candidates, near=None):
        return self.log_likelihood(candidates)[:, None]


def sampled(function, prior):
    """The logarithms [id, sample], and how many of those are effective."""
    model, estimate = hybridcli.load_model(GENE), {"k_on": prior, "k_off": prior}
    problem = pose(model, hybridcli.Settings(), {"time": [1], "mRNA": [0]}, estimate, {}, print)
    walkers, likelihood = Walkers(problem, 1), Given(function)
    for _ in range(20):
        for _ in range(50):
            walkers.advance(lambda work, tasks: [work(likelihood, each, None) for each in tasks])
        if (convergence := Convergence.of(walkers.draws)).reached().all():
            return np.log(walkers.draws).reshape(-1, 2).T, convergence.effective.min()
    raise AssertionError("it does not converge")


def assert_share(is_met, share, effective):
    assert abs(is_met.mean() - share) < 4 * np.sqrt(share * (1 - share) / effective)


def test_two_distant_modes_get_their_weights():
    def two_modes(x, y):
        narrow = np.log(0.3) + stats.norm.logpdf([x, y], -2, 0.05).sum(axis=0)
        return np.logaddexp(narrow, np.log(0.7) + stats.norm.logpdf([x, y], 2, 0.15).sum(axis=0))

    (x, _), effective = sampled(two_modes, "0.01:100")
    assert_share(x < 0, 0.3, effective)


def test_a_curved_ridge_under_a_prior_that_matters():
    (x, y), effective = sampled(lambda x, y: -0.5 * ((y - x**2 / 2) / 0.05) ** 2, "lognormal(0, 1)")
    grid = np.linspace(-6, 6, 12001)
    weights = stats.norm.pdf(grid) * stats.norm.pdf(grid**2 / 2, scale=np.hypot(1, 0.05))
    for limit in (-1.5, 0.0, 1.0):
        assert_share(x < limit, weights[grid < limit].sum() / weights.sum(), effective)
    assert_share(np.abs(y - x**2 / 2) < 0.05, 0.683, effective)


def test_counts_give_their_exact_posterior():
    _, exact, found = fit_from_prior(0)
    assert found.likelihood == "master-equation" and found.converged
    assert max(miss(found.parameters[id], *exact[id]) for id in exact) < ALLOWED


def test_dask_workers_give_what_threads_do(tmp_path):
    def best(**options):
        estimate, law = {"k_on": (0.001, 1)}, "spots=binomial(mRNA, 0.8)"
        data = GENE.with_suffix(".csv")
        return hybridcli.fit(
            GENE, data, estimate=estimate, observe=law, best_only=True, seed=1, **options
        ).to_dict()

    where = {"local_directory": tmp_path, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **where, **LOOPBACK) as cluster, Client(cluster) as client:
        assert best(client=client) == best(jobs=2)


@needs_bash
def test_the_manual(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(GENE.parent, "sbml_models")
    printed = bash("".join(blocks("docs/fitting.md", "sh"))).stdout
    for id, truth in {"k_on": 0.05, "k_off": 0.15, "k_make": 4}.items():
        low, high = re.search(rf"{id} +\S+ +\S+ +(\S+) +(\S+) .* determined", printed).groups()
        assert float(low) < truth < float(high)
    assert "have converged" in printed and "warning" not in printed
    exec("".join(blocks("docs/fitting.md", "python")), names := {})
    assert 3 < names["found"].parameters["k_make"].best < 5
