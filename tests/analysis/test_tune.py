"""The search runs on a stand-in with known costs and errors, since no test may read the clock."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from hybridcli import InputError, Settings, compare
from hybridcli.analysis import reference, sampling, tuning
from hybridcli.analysis.sampling import OverBudget, Sample, Watcher
from hybridcli.errors import SimulationError
from hybridcli.results.contents.batch import Work
from tests.analysis.models import LOTKA_VOLTERRA


@pytest.fixture
def tune(model, monkeypatch):
    """`behaviour(settings)` gives a hybrid's seconds per 1,000 runs, and the shift of its law."""

    def search(behaviour, ssa_seconds=10, max_ks=0.1, budget=180, **options):
        notices, seeds = [], []

        def simulate_sample(model, settings, at, budget=np.inf, watcher=None):
            exact = settings.method == "ssa"
            seconds, shift = (ssa_seconds, 0) if exact else behaviour(settings)
            if (seconds := seconds * settings.runs / 1000) > budget:
                raise OverBudget(seconds)
            seeds.append(settings.seed)
            values = np.random.default_rng(settings.seed).normal(shift, 1, (settings.runs, 1, 1))
            work = Work(jumps=1, diffused=0 if exact else 9)
            return Sample(settings, at, ("X",), (None,), values, work, seconds, seconds)

        for module in (tuning, reference):
            monkeypatch.setattr(module, "simulate_sample", simulate_sample)
        settings = Settings(t_end=100, seed=1, **options)
        found = tuning.tune(model, settings, max_ks, None, budget, Watcher(notices.append))
        assert len({1, *seeds}) == len(seeds) + 1, "every ensemble needs streams of its own"
        return found, " ".join(notices)

    return search


def test_the_fastest_eps_within_the_limit_is_confirmed(tune):
    found, _ = tune(lambda s: (0.1 / s.eps, s.eps > 0.3))
    assert (found.chosen.settings.eps, found.chosen.outcome) == (0.3, "confirmed")
    assert found.trials[1].outcome == "too far"


def test_of_equally_fast_settings_the_smallest_eps_wins(tune):
    found, _ = tune(lambda s: (1 if s.eps >= 0.1 else 3, 0))
    assert found.chosen.settings.eps == 0.1


def test_finer_steps_may_mend_a_fast_failure(tune):
    found, _ = tune(lambda s: (0.1 / s.eps, s.eps > 0.03 and s.delta != 0.1))
    assert (found.chosen.settings.eps, found.chosen.settings.delta) == (1, 0.1)


def test_coarser_steps_are_taken_where_they_pay(tune):
    found, _ = tune(lambda s: (2 / (s.delta or 1) + 20 / s.repartition_every, 0))
    assert (found.chosen.settings.delta, found.chosen.settings.repartition_every) == (10, 100)


def test_a_lucky_pass_is_not_confirmed(tune):
    seen = set()

    def right_only_at_first(settings):
        key = repr(replace(settings, seed=0))
        shift = settings.eps == 1 and key in seen
        seen.add(key)
        return 0.1 / settings.eps, shift

    found, _ = tune(right_only_at_first)
    assert "not confirmed" in [trial.outcome for trial in found.trials]
    assert found.chosen.settings.eps == 0.3


def test_a_failing_setting_does_not_end_the_search(tune):
    def fails_at_1(settings):
        if settings.eps == 1:
            raise SimulationError("X exploded")
        return 0.1 / settings.eps, 0

    found, notices = tune(fails_at_1)
    assert found.chosen.settings.eps == 0.3
    assert "X exploded" in notices


@pytest.mark.parametrize("hybrid", [(9.5, 0), (100, 0), (1, 1)])
def test_ssa_is_chosen_when_no_accurate_hybrid_is_clearly_faster(tune, hybrid):
    assert tune(lambda s: hybrid)[0].chosen.settings.method == "ssa"


def test_the_runs_resolve_the_distance_unless_they_are_given(tune):
    found, notices = tune(lambda s: (1, 0), max_ks=0.04)
    assert found.noise <= 0.04 and not notices
    assert "too few to resolve" in tune(lambda s: (1, 0), max_ks=0.04, runs=100)[1]


def test_out_of_ssas_reach_a_tighter_hybrid_is_the_reference(tune):
    found, notices = tune(lambda s: (2 / s.eps, 0), ssa_seconds=1e4)
    assert (found.reference.settings.eps, found.reference.settings.delta) == (0.03, 0.1)
    assert min(trial.settings.eps for trial in found.trials[1:]) == 0.1
    assert "SSA is out of reach" in notices


def test_where_no_reference_fits_it_gets_fewer_runs(tune):
    found, notices = tune(lambda s: (1000, 0), ssa_seconds=1200)
    assert found.reference.settings.method == "ssa"
    assert "--budget allows only" in notices and "too few to resolve" in notices
    with pytest.raises(InputError, match="--budget is too small"):
        tune(lambda s: (1e6, 0), ssa_seconds=1e6)


def test_a_static_partition_is_kept(tune):
    found, _ = tune(lambda s: (1, 0), fast=("birth",))
    assert found.chosen.settings.fast == ("birth",)


def test_an_ensemble_is_given_up_once_it_is_seen_to_overrun(model):
    endless = Settings(method="ssa", t_end=1e5, runs=10**6, seed=1, jobs=1)
    with pytest.raises(OverBudget) as over:
        sampling.simulate_sample(model, endless, (1e5,), budget=5)
    assert over.value.expected_seconds > 5


def test_the_config_passes_an_independent_comparison(hybridsim, folder):
    flags = ("--t-end", 15, "--set", "S1=950", "--max-ks", 0.08, "--seed", 1, "--jobs", 1)
    out = hybridsim("tune", LOTKA_VOLTERRA, *flags).out
    config = folder / "lotka_volterra.tuned.yaml"
    values = yaml.safe_load(config.read_text())
    assert (values["t_end"], values["set"]) == (15, {"S1": 950})
    assert "seed" not in values and "reference" in out
    assert compare(LOTKA_VOLTERRA, config=config, max_ks=0.08, seed=2, jobs=1).passed
    hybridsim("run", LOTKA_VOLTERRA, "--config", config)


def test_where_nothing_diffuses_the_config_is_ssa(hybridsim, model_file):
    flags = ("--t-end", 3, "--set", "k=0", "--set", "X=0", "--max-ks", 0.2, "--seed", 1)
    outcome = hybridsim("tune", model_file, *flags, "--out", "-")
    assert yaml.safe_load(outcome.out) == {"method": "ssa", "t_end": 3, "set": {"k": 0, "X": 0}}
    assert "Plain SSA is fastest" in outcome.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "--max-ks"),
        (("--max-ks", 0), "distance of 0"),
        (("--max-ks", 0.1, "--budget", -1), "--budget"),
        (("--max-ks", 0.1, "--out", "poisson.xml"), "--force"),
        (("--max-ks", 0.1, "--out", "nowhere/x.yaml"), "no folder"),
        (("--max-ks", 0.1, "--set", "nothing=1"), "nothing"),
    ],
)
def test_bad_input_is_refused(hybridsim, model_file, flags, message):
    assert message in hybridsim("tune", model_file, *flags, code=2).err
