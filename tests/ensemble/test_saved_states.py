"""Runs that pause, are copied and go on have the law of runs that never paused."""

import pickle
import shlex
from contextlib import chdir

import numpy as np
import pytest

from hybridcli import Settings, load_model, simulate
from hybridcli.cli.options import settings_from
from hybridcli.cli.run import command
from hybridcli.ensemble.experiment import experiment
from hybridcli.ensemble.job import Job
from hybridcli.ensemble.propagator import propagator_for
from hybridcli.solvers.runtime.run_records import TOO_MUCH_WORK
from tests.jobs import MODEL
from validation.faults import BOTH, CELLS, trials, with_methods

RUNS = 4000


def propagator(model, names, settings):
    job = Job(*experiment(model, settings, print))
    return propagator_for(job, [job.network.observables[name].counts for name in names])


def through(pauses, moving, runs=RUNS):
    """The states change places and are pickled at each pause. Yields what each part gives."""
    advanced = moving.start(runs, pauses[:1], seed=1)
    for n, time in enumerate(pauses[1:], 1):
        yield advanced
        order = np.random.default_rng(n).permutation(runs)
        states = pickle.loads(pickle.dumps(advanced.states.take(order)))
        advanced = moving.advance(states, [time], seed=1, first=n * runs)
    yield advanced


def assert_moments(sample, mean, variance):
    squares = (sample - sample.mean()) ** 2
    assert abs(sample.mean() - mean) < 4 * sample.std() / len(sample) ** 0.5
    assert abs(squares.mean() - variance) < 4 * squares.std() / len(sample) ** 0.5


def antimony(folder, text):
    (folder / "model.ant").write_text(text)
    return load_model(folder / "model.ant")


@pytest.mark.parametrize(
    ("row", "method"),
    [
        (row, x)
        for row, x in with_methods(trials(CELLS), BOTH)
        if x == "ssa" or "flood" in row["case"]
    ],
    ids=lambda x: x if isinstance(x, str) else x["case"],
)
def test_delays_bursts_divisions_signals_and_doses(row, method):
    with chdir(CELLS):
        words = ["model", *shlex.split(row["flags"]), "--method", method]
        settings = settings_from(command.make_context("run", words).params)
    moving = propagator(row["path"], [row["variable"]], settings)
    *_, last = through(np.linspace(0, float(row["time"]), 6), moving, runs=2000)
    assert_moments(last.values[:, 0, 0], float(row["mean"]), float(row["variance"]))


def test_triggers_timetable_and_waiting_events_act_once(tmp_path):
    model = antimony(
        tmp_path,
        """make: -> X; 50; X = 0; crossed = 0; timed = 0; late = 0; at_start = 0
        at (X >= 3): crossed = crossed + 1
        at (time >= -2), t0=false: at_start = at_start + 1
        at (time >= 0.1): timed = timed + 1
        at (time > 1): timed = timed + 10
        at 1.5 after (time >= 0.5), fromTrigger=true: late = late + time""",
    )
    names = ["at_start", "crossed", "timed", "late"]
    moving = propagator(model, names, Settings(t_start=-1, t_end=3, method="ssa"))
    seen = [each.values[:, 0] for each in through([-1, 0.1, 1, 1.7, 2, 3], moving, runs=50)]
    assert all((values == values[0]).all() for values in seen)
    expected = [[1, 0, 0, 0], *[[1, 1, 1, 0]] * 2, [1, 1, 11, 0], *[[1, 1, 11, 0.5]] * 2]
    np.testing.assert_allclose([values[0] for values in seen], expected)


def test_a_stopped_run_stays_and_each_keeps_its_own_parameters(tmp_path):
    model = antimony(tmp_path, "make: -> X; k; X = 0; k = 1")
    settings = Settings(t_end=4, stop="X >= 2", set={"k": "uniform(1, 3)"}, delay={"make": "1"})
    first, *_, last = through([0, 1, 2, 3, 4], propagator(model, ["X", "k"], settings))
    (counts, rates), has_stopped = last.values[:, 0].T, ~np.isnan(last.stop_times)
    assert sorted(rates) == sorted(first.values[:, 0, 1])
    assert ((counts == 2) == has_stopped).all()
    chance = 1 - np.exp(-3 * rates) * (1 + 3 * rates)
    assert abs((has_stopped - chance).sum()) < 4 * (chance * (1 - chance)).sum() ** 0.5


def test_diffusing_counts_are_whole_and_conserved_at_a_pause():
    total, share = 10**7, np.exp(-0.6 * 2)
    moving = propagator(MODEL, ["X", "NO"], Settings(t_end=2, set={"X": total}))
    for part in through([0, 0.5, 1, 2], moving):
        assert (part.states.values % 1 == 0).all() and (part.values.sum(axis=2) == total).all()
    assert part.work.max() < total / 100
    assert_moments(part.values[:, 0, 0], total * share, total * share * (1 - share))


def test_runs_begin_from_the_rows_of_a_result_with_what_was_under_way(tmp_path):
    model = antimony(tmp_path, "make: -> X; 10; X = 0")
    common = {"delay": {"make": "2"}, "method": "ssa"}
    earlier = simulate(model, t_end=3, runs=20_000, seed=1, **common)
    moving = propagator(model, ["X"], Settings(start_from=earlier, t_end=6, **common))
    *_, last = through([3, 4, 6], moving, runs=1000)
    assert_moments(last.values[:, 0, 0], 40, 40)


def test_a_run_that_takes_too_much_work_is_marked(tmp_path):
    model = antimony(tmp_path, "grow: X -> 2 X; k*X; X = 10; k = 1")
    settings = Settings(t_end=1, method="ssa", set={"k": "30*bernoulli(0.5)"})
    advanced = propagator(model, ["X"], settings).start(40, [0, 1], seed=1, most_work=1000)
    assert 0 < advanced.failed.sum() < 40 and set(advanced.causes) == {TOO_MUCH_WORK}
    np.testing.assert_array_equal(advanced.values[:, 1, 0], np.where(advanced.failed, np.nan, 10))
