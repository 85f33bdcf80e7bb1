import time

import numpy as np
import pytest

import hybridcli
from hybridcli.ensemble import slow_job
from hybridcli.solvers.options import SolverOptions
from hybridcli.solvers.partition.obstacles import Obstacle
from hybridcli.solvers.problem.system import System
from hybridcli.solvers.runtime import race
from hybridcli.solvers.runtime.activity import Glimpse
from hybridcli.solvers.runtime.bottleneck import find_bottleneck
from tests.jobs import Stop, contents
from tests.sbml.writing import event, parameter, reaction, sbml, species
from validation.networks import network


def flicker(rate):
    """Two molecules that change form all the time, beside an abundant species."""
    return [
        *(species("A", 2), species("B", 0), species("P", 1e6)),
        reaction("A -> B", f"{rate} * A", id="on"),
        reaction("B -> A", f"{rate} * B", id="off"),
        reaction(" -> P", "1e6", id="make"),
        reaction("P -> ", "P", id="lose"),
    ]


def exchange(rate):
    return [
        *(species("A", 1e6), species("B", 1e6), species("C", 1000)),
        reaction("A -> B", f"{rate} * A", id="on"),
        reaction("B -> A", f"{rate} * B", id="off"),
        reaction("C -> ", "1e-6 * C", id="lose"),
    ]


@pytest.fixture(autouse=True)
def sooner(monkeypatch):
    monkeypatch.setattr(slow_job, "_SECONDS_BETWEEN_SURVEYS", 0.15)
    monkeypatch.setattr(slow_job, "_SECONDS_FOR_TRIAL", 60)
    monkeypatch.setattr(race, "_SECONDS", 0.1)


def notice_of(elements, **options):
    """The job is given up once it has explained itself."""
    deadline = time.monotonic() + 60

    def hear(notice):
        if "pace" in notice:
            raise Stop(notice)

    def wait(*_):
        assert time.monotonic() < deadline, "no notice came"

    model = hybridcli.Model.from_text(sbml(*elements))
    options = {"runs": 1, "seed": 1, "jobs": 1} | options
    with pytest.raises(Stop) as stop:
        hybridcli.simulate(model, on_notice=hear, on_progress=wait, **options)
    return str(stop.value)


@pytest.mark.parametrize("method", ["ssa", "hybrid"])
def test_busy_reactions_of_scarce_species_are_named(method):
    twist = [reaction("A + P -> B", "1e-9 * A * P * P / (1 + P)", id="rare")]
    notice = notice_of(flicker(1e8) + twist, t_end=1000, method=method, partition="bound")
    assert all(word in notice for word in ("single firings", "'on'", "'off'", "'A' (about"))
    assert not any(word in notice for word in ("'make'", "'rare'", "--method hybrid"))


@pytest.mark.parametrize(
    ("count", "more", "options", "cause", "has_eps"),
    [
        (2, [], {"averaging": False}, "too scarce to diffuse", False),
        (1000, [], {"eps": 1e-3, "averaging": False}, "only their error bound", True),
        (1000, [event("A >= 1011", C="C + 1")], {}, "from the threshold of a condition", False),
    ],
    ids=["scarce", "bound", "threshold"],
)
def test_the_condition_that_keeps_reactions_jumping_is_named(count, more, options, cause, has_eps):
    pull = "exp((A - 1000)/3)" if more else "1"  # which keeps A at the threshold
    elements = [
        *(species("A", count), species("B", count), species("C", 0), *more),
        reaction("A -> B", f"1e5 * A * {pull}", id="on"),
        reaction("B -> A", "1e5 * B", id="off"),
    ]
    notice = notice_of(elements, t_end=1e5, **options)
    assert cause in notice and ("--eps" in notice) == has_eps
    assert ("scarce" in notice) == (count == 2)


def advice_on(counts, obstacles, rate=1e9, **more):
    """Each of the species A and B is made and lost at that rate, whatever its count."""
    laws = (f"{side}: {rate}" for side in ("-> A", "A ->", "-> B", "B ->"))
    system = System(network(*laws), SolverOptions((1.0,)))
    glimpse = Glimpse(0.5, np.array(counts), 1e-6, 1e4, 0, obstacles=obstacles, **more)
    return find_bottleneck(system, [glimpse])


def test_only_the_counts_that_are_scarce_are_called_so():
    stale = {0: Obstacle.DEPLETION, 1: Obstacle.DEPLETION, 2: Obstacle.DEPLETION}
    cause = advice_on([3.0, 1082.0], stale).cause
    assert "too scarce to diffuse, in molecules: 'A' (about 3)" in cause
    assert "'B'" not in cause


@pytest.mark.parametrize(("count", "helps"), [(16.0, False), (400.0, True)])
def test_a_larger_eps_is_suggested_only_where_steps_could_pay(count, helps):
    found = advice_on([count, count], dict.fromkeys(range(4), Obstacle.BOUND))
    assert ("--eps" in found.remedy) == helps


def test_the_remedy_for_scarce_counts_fits_their_lifetime_and_what_diffuses():
    scarce = [3.0, 1e6], dict.fromkeys(range(2), Obstacle.DEPLETION)
    assert "steady state" in advice_on(*scarce).remedy
    assert "smaller --volume" in advice_on(*scarce, rate=10).remedy
    assert advice_on(*scarce, rate=10, fast=frozenset({2, 3})).remedy == ""
    assert advice_on(*scarce, rate=10, has_gained=True).remedy == ""


def test_fewer_outputs_are_suggested_only_to_a_run_that_has_gained_nothing():
    seldom = [1e3, 1e3], dict.fromkeys(range(4), Obstacle.SELDOM)
    assert "--points" in advice_on(*seldom).remedy
    assert advice_on(*seldom, has_gained=True).remedy == ""


def test_ssa_suggests_the_hybrid_where_it_is_faster():
    notice = notice_of(flicker(1), t_end=1e5, method="ssa")
    assert all(word in notice for word in ("'make'", "'P' (about", "--method hybrid was"))


def test_stiffness_is_named():
    notice = notice_of(exchange(1e7), t_end=1e4, scheme="ito", method="cle")
    assert all(word in notice for word in ("stiffness", "'A'", "'B'", "--scheme auto"))
    assert "'C'" not in notice


def test_a_short_longest_step_is_named():
    assert "--delta" in notice_of(exchange(1), t_end=1e4, delta=1e-7, method="ode")


def test_output_times_are_named():
    notice = notice_of(
        exchange(1e-3), t_end=1, points=10**5, runs=10**6, summary=True, method="ode"
    )
    assert all(word in notice for word in ("100,000 output times", "--points", "--runs"))


def test_a_frequent_event_is_named():
    dosing = [parameter("due", 1e-6), event("time >= due", id="dose", due="due + 1e-6", C="C + 1")]
    assert "event 'dose'" in notice_of(exchange(1) + dosing, t_end=1e5, method="ode")


def test_the_notice_comes_once_and_changes_no_result(monkeypatch):
    monkeypatch.setattr(slow_job, "_SECONDS_BETWEEN_SURVEYS", 0.03)
    model, heard = hybridcli.Model.from_text(sbml(*flicker(1))), []
    settings = hybridcli.Settings(t_end=25, runs=1, seed=1, method="ssa")
    quiet = hybridcli.simulate(model, settings, on_notice=heard.append)
    assert not any("pace" in notice for notice in heard)

    def wait_for_the_trial(*_):
        if (notice := watches[-1]._notice) is not None:
            notice.result(60)

    watches, watch = [], slow_job.SlowJobWatch.poll
    monkeypatch.setattr(slow_job, "_SLOW_SECONDS", 0)
    monkeypatch.setattr(
        slow_job.SlowJobWatch, "poll", lambda self, done: (watches.append(self), watch(self, done))
    )
    watched = hybridcli.simulate(
        model, settings, on_notice=heard.append, on_progress=wait_for_the_trial
    )
    assert sum("pace" in notice for notice in heard) == 1
    assert contents(watched) == contents(quiet)
