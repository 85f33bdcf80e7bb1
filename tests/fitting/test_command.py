"""`hybridsim fit` as users meet it."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray

import hybridcli
from hybridcli.fitting import sampling
from tests.jobs import Stop
from validation.fitting import GENE

# The rate equations give 10 k_make (1 - exp(-t/10)), so the posterior of k_make is normal.
TIMES, SD = np.arange(1.0, 13), 2.0
SHAPE = 10 * -np.expm1(-TIMES / 10)
GLOW = (3 * SHAPE + np.random.default_rng(1).normal(0, SD, len(TIMES))).round(3)
BEST, WIDTH = SHAPE @ GLOW / (SHAPE @ SHAPE), SD / np.linalg.norm(SHAPE)
OPTIONS = {
    "estimate": ["k_make=uniform(-20, 20)"],
    "observe": [f"glow=normal(mRNA, {SD})"],
    "set": ["Off=0", "On=1", "k_off=0"],
    "method": ["ode"],
}
FLAGS = [word for key, values in OPTIONS.items() for x in values for word in (f"--{key}", x)]


def fit(**options):
    options = OPTIONS | {"method": "ode", "seed": 1, "jobs": 1} | options
    return hybridcli.fit(GENE, {"time": TIMES, "glow": GLOW}, on_notice=lambda _: None, **options)


@pytest.fixture(scope="module")
def whole():
    return fit()


@pytest.fixture
def command(hybridsim):
    rows = "".join(f"{time},{glow}\n" for time, glow in zip(TIMES, GLOW, strict=True))
    Path("d.csv").write_text("time,glow\n" + rows)
    return lambda *flags, code=0: hybridsim("fit", GENE, "d.csv", *FLAGS, *flags, code=code)


def test_the_posterior_is_the_exact_one(whole):
    found = whole.parameters["k_make"]
    assert whole.converged and not whole.warnings
    assert found.best == pytest.approx(BEST, abs=0.02 * WIDTH)
    error = WIDTH / found.effective_samples**0.5
    assert found.median == pytest.approx(BEST, abs=4 * 1.25 * error)
    ends = BEST + np.array([-1.96, 1.96]) * WIDTH
    assert [found.low, found.high] == pytest.approx(ends, abs=4 * 2.67 * error)


def test_an_interrupted_fit_resumes_to_the_same_samples(whole, folder, monkeypatch):
    monkeypatch.setattr(sampling, "_SECONDS_BETWEEN_SAVES", 0.05)

    def interrupt(what, done, total):
        if what == "effective samples" and done > 300:
            raise Stop

    with pytest.raises(Stop, match="Carry on with --resume --out f"):
        fit(out="f.h5", on_progress=interrupt, jobs=2)
    with pytest.raises(hybridcli.InputError, match="has unfinished work"):
        fit(out="f.h5")
    with pytest.raises(hybridcli.InputError, match="differ in --observe"):
        fit(out="f.h5", resume=True, observe="glow=normal(mRNA, 5)")
    with pytest.raises(hybridcli.InputError, match="differ in --t-start"):
        fit(out="f.h5", resume=True, t_start=-1)
    for _ in ("unfinished", "finished"):
        resumed = fit(out="f.h5", resume=True, seed=None)
        assert np.array_equal(resumed.samples["k_make"], whole.samples["k_make"])
    assert sorted(path.name for path in folder.iterdir()) == ["f.h5", "f.samples.csv"]


def test_the_stored_samples(whole, hybridsim):
    whole.save("f.h5")
    with xarray.open_dataset("f.h5", group="posterior", engine="h5netcdf") as posterior:
        assert posterior["k_make"].dims == ("chain", "draw")
        assert np.array_equal(posterior["k_make"], whole.samples["k_make"])
    assert set(np.loadtxt("f.samples.csv", skiprows=1)) <= set(whole.samples["k_make"].flat)
    ran = hybridsim("run", GENE, "--parameters", "f.samples.csv", "--runs", 4, "--method", "ssa")
    assert "4 of the 1,000 runs" in ran.err
    assert "holds fitted parameters" in hybridsim("summary", "f.h5", code=2).err


def test_the_figure(whole):
    data, posterior = whole.plot().axes
    assert data.get_ylabel() == "glow"
    assert np.array_equal(data.lines[-1].get_ydata(), GLOW)
    assert posterior.lines[0].get_xdata()[0] == whole.parameters["k_make"].median


def test_a_spent_budget_is_told_and_can_be_carried_on(command):
    spent = json.loads(command("--budget", 1e-9, "--json").out)
    assert not spent["converged"] and spent["log_likelihood"] is None
    assert "may not be the best fit" in spent["warnings"][0]
    found = json.loads(command("--resume", "--best-only", "--json").out)
    assert (found["likelihood"], found["seed"]) == ("rate-equations", spent["seed"])
    assert found["parameters"]["k_make"]["best"] == pytest.approx(BEST, abs=0.02 * WIDTH)
    assert found["parameters"]["k_make"]["median"] is None
    squares = (((GLOW - BEST * SHAPE) / SD) ** 2).sum()
    exact = -squares / 2 - len(GLOW) * np.log(SD * np.sqrt(2 * np.pi))
    assert found["log_likelihood"] == pytest.approx(exact, abs=0.01)


def test_a_model_that_misses_the_data_is_told(command):
    printed = command("--best-only", "--set", "k_decay=5", "--seed", 1).out
    assert "by the rate equations" in printed
    assert "warning: The model cannot reproduce the data" in printed


def test_mistakes(command):
    assert "does not go with" in command("--likelihood", "simulated", code=2).err
    assert "must end in .h5" in command("--out", "f.csv", code=2).err
    Path("f.h5").write_text("notes")
    assert "--force" in command("--out", "f.h5", code=2).err
    assert "is damaged" in command("--out", "f.h5", "--resume", code=2).err


def test_an_impossible_reading_is_named():
    data = {"time": [5, 0, 0], "mRNA": [1, 0, 2]}
    with pytest.raises(hybridcli.InputError, match="row 2: mRNA is 2 at time 0"):
        hybridcli.fit(GENE, data, estimate={"k_on": (0.01, 1)}, method="ssa", jobs=1)
