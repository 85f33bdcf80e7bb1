import numpy as np
import pytest

import hybridcli
from hybridcli import InputError, Settings
from tests.jobs import JOB, MODEL, Stop, contents, names_in, simulate


def test_the_public_names_are_few_and_all_there():
    assert [name for name in dir(hybridcli) if getattr(hybridcli, name)] == [
        *("Comparison", "Distributions", "Fit", "HybridsimError", "InputError", "Model"),
        *("RareEvent", "Results", "Sensitivities", "Settings", "__version__", "compare", "fit"),
        *("load_model", "open_results", "rare", "sensitivity", "simulate", "solve"),
    ]


def test_keywords_override_a_config_which_overrides_settings(folder):
    (folder / "c.yaml").write_text("seed: 2\nruns: 200\n")
    model, settings = hybridcli.load_model(MODEL), Settings(**JOB | {"runs": 1, "seed": 1})
    results = hybridcli.simulate(model, settings, config="c.yaml", seed=7)
    assert contents(results) == contents(simulate())
    assert names_in(folder) == ["c.yaml"]


def test_the_mean_is_that_of_the_closed_form():
    results = simulate(method="ssa")
    left = np.exp(-0.6 * results.times)
    standard_error = np.sqrt(2000 * left * (1 - left) / 200)
    assert (abs(results.mean[:, 0] - 2000 * left) <= 4 * standard_error).all()


def test_a_part_is_read_in_the_order_asked(folder):
    with simulate(out="a.h5", shard=(1, 2)) as results:
        part = results.read(["NO", "X"], times=[10, 2], runs=[150, 151, 100])
        assert (part == simulate().trajectories[[150, 151, 100]][:, [10, 2]][..., ::-1]).all()
        with pytest.raises(InputError, match="holds runs 100 to 199, not run 99"):
            results.read(runs=[99])
        with pytest.raises(InputError, match="--timelines 101"):
            results.timeline(100)
    with pytest.raises(InputError, match="has been closed"):
        results.read()


def test_a_summary_says_that_it_has_no_trajectories():
    with pytest.raises(InputError, match="without --summary"):
        simulate(summary=True)["X"]


def test_notices_are_logged_once_and_stored(caplog):
    model = hybridcli.Model.from_text(
        MODEL.read_text("utf-8").replace(' substanceUnits="item" extentUnits="item"', "")
    )
    results = simulate(model, scan={"k": [1, 2]})
    assert caplog.messages == list(results.notices)
    assert sum("--molecules-per-unit" in text for text in results.notices) == 1


def test_progress_reaches_the_total_and_may_cancel():
    seen = []
    simulate(on_progress=lambda *state: seen.append(state))
    assert seen[-1] == (200, 200)

    def cancel(done, total):
        raise Stop

    with pytest.raises(Stop):
        simulate(runs=10**10, summary=True, on_progress=cancel)


def test_an_ensemble_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="write them to a file"):
        simulate(runs=10**10, points=10**4)
