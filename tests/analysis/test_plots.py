from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.text import Text

from hybridcli import InputError, Model, load_model, simulate
from hybridcli.plots.compose import results_figure
from hybridcli.plots.histograms import bin_edges
from hybridcli.plots.request import Request
from hybridcli.plots.style import distinct_colours, styled
from tests.analysis.models import MAPK, immigration_death
from tests.sbml import writing as w

SHORT = {"t_end": 3, "seed": 1, "jobs": 1}
RUN = ("--method", "ssa", "--t-end", 3, "--runs", 20)


def drawn(results, **request):
    with styled():
        figure = results_figure(results, Request(**request), print)
        figure.draw_without_rendering()
    return figure


def words_in(svg):
    return " ".join(ElementTree.parse(svg).getroot().itertext())


def test_a_trajectory_shows_its_run_above_that_runs_timeline(model):
    results = simulate(model, runs=5, partition="bound", eps=0.047, **SHORT)
    upper, lower = drawn(results, run=3).axes
    assert np.array_equal(upper.lines[0].get_ydata(), results["X"][3])
    spans = [s for s in results.timeline(3) if s.fast and s.reaction == "birth"]
    bars = [path.get_extents().intervalx for path in lower.collections[0].get_paths()]
    assert spans
    assert np.allclose(bars, [(span.start, span.end) for span in spans])
    assert [tick.get_text() for tick in lower.get_yticklabels()] == list(results.reactions)


def test_the_timeline_is_compact_and_can_be_turned_off():
    results = simulate(MAPK, eps=0.3, t_end=1, seed=1)
    figure = drawn(results, select=["ERK"])
    assert len(figure.axes) == 2
    assert figure.axes[1].get_window_extent().height < 0.3 * figure.bbox.height
    assert len(results.plot(timeline=False).axes) == 1


def test_there_is_no_timeline_where_nothing_was_fast(model):
    assert len(drawn(simulate(model, eps=0, **SHORT)).axes) == 1


@pytest.mark.parametrize("count", [1, 2, 3, 7, 26])
def test_panels_keep_their_shape_beneath_a_trajectory(count):
    results = simulate(MAPK, eps=0.3, t_end=1, seed=1, runs=2, jobs=1)
    panels = drawn(results, select=results.variables[:count]).subfigs[1].axes
    assert len(panels) == count
    for box in (axes.get_window_extent() for axes in panels):
        assert 0.9 < box.width / box.height < 2.6


def test_a_constant_gets_a_panel_only_if_it_is_asked_for(capsys):
    model = Model.from_text(immigration_death(w.species("C", 7)))
    results = simulate(model, method="ssa", runs=20, **SHORT)
    assert [axes.get_title() for axes in drawn(results, kind="ensemble").axes] == ["X", "Y"]
    assert "stays constant: C" in capsys.readouterr().out
    assert drawn(results, kind="ensemble", select=["C"]).axes[0].get_title() == "C"
    scanned = simulate(model, method="ssa", runs=2, scan={"C": [1, 2]}, **SHORT)
    assert len(drawn(scanned).axes) == 3


def test_colours_do_not_repeat():
    colours = np.array(distinct_colours(36))
    assert min(np.linalg.norm(one - other) for one, other in combinations(colours, 2)) > 0.05


def test_bands_of_counts_stop_at_zero_but_those_of_other_values_do_not():
    model = Model.from_text(immigration_death(w.parameter("u", 0), w.rule("u", "Y - 0.2")))
    results = simulate(model, method="ssa", runs=200, summary=True, select="Y,u", **SHORT)
    assert ((results.mean - results.sd).min(axis=0) < 0).all()
    counts, other = drawn(results).axes
    assert counts.collections[0].get_paths()[0].vertices[:, 1].min() == counts.get_ylim()[0] == 0
    assert other.collections[0].get_paths()[0].vertices[:, 1].min() < 0


def test_runs_are_overlaid_against_time_or_in_a_phase_plane(model):
    results = simulate(model, method="ssa", runs=20, **SHORT)
    lines = results.plot(runs=[2, 7]).axes[0].lines
    assert np.array_equal([line.get_ydata() for line in lines], results["X"][[2, 7]])
    assert len(results.plot(runs=12).axes[0].lines) == 12
    axes = results.plot(kind="phase", select=["Y", "the plentiful one"], run=4).axes[0]
    assert np.array_equal(axes.lines[0].get_xydata(), results.trajectories[4, :, ::-1])
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Y (counts)", "X (counts)")
    with pytest.raises(InputError, match="no keyword 'colour'"):
        results.plot(colour="red")


def test_the_ode_solution_has_the_ensembles_scale_and_values(model):
    changed = {"set": {"X": 0}, "scan": {"k": [10, 30]}, "molecules_per_unit": 2}
    results = simulate(model, method="ssa", runs=4, summary=True, **changed, **SHORT)
    dashed = [x for x in drawn(results, ode=True).axes[0].lines if x.get_linestyle() == "--"]
    for line, k in zip(dashed, (10, 30), strict=True):
        assert np.allclose(line.get_ydata(), 2 * k * (1 - np.exp(-results.times)), rtol=1e-4)


def test_an_ensemble_shows_its_mean_and_quantiles(model):
    results = simulate(model, method="ssa", runs=200, **SHORT)
    axes = drawn(results, kind="ensemble").axes[0]
    assert np.allclose(axes.lines[0].get_ydata(), results["X"].mean(axis=0))
    for band, levels in zip(axes.collections, ([0.05, 0.95], [0.25, 0.75]), strict=True):
        corners = band.get_paths()[0].vertices
        assert np.allclose(
            np.unique(corners[corners[:, 0] == 3, 1]), np.quantile(results["X"][:, -1], levels)
        )


def test_a_histogram_shows_the_share_of_runs_at_its_time(model):
    results = simulate(model, method="ssa", runs=200, **SHORT)
    shares = drawn(results, at=1.5, select=["Y"]).axes[0].patches[0].get_data().values
    assert np.allclose(shares, np.bincount(results["Y"][:, 50].astype(int)) / 200)


def test_every_bin_holds_as_many_whole_counts():
    counts = np.arange(3.0, 204)
    filled = np.histogram(counts, bin_edges(counts, 20, 1.0))[0]
    assert filled.sum() == len(counts)
    assert len(set(filled[:-1])) == 1


def test_a_scan_is_drawn_against_its_first_id(model):
    scan = {"k": [1000, 1, 30], "X": [0, 50]}
    results = simulate(model, method="ssa", runs=10, scan=scan, **SHORT)
    axes = drawn(results, kind="scan").axes[0]
    assert axes.get_xscale() == "log"
    for column, line in enumerate(axes.lines):
        assert list(line.get_xdata()) == [1, 30, 1000]
        assert np.allclose(line.get_ydata(), results.mean[[1, 2, 0], column, -1, 0])
    figure = drawn(results, select=["X"])
    assert len(figure.axes[0].lines) == 6
    assert figure.subfigs[0].legends[0].get_window_extent().width < figure.bbox.width


def test_long_names_that_differ_in_the_middle_are_told_apart():
    names = [f"PER Protein ({state}phosphorylated)" for state in ("un", "mono-", "bi-")]
    parts = [w.species(f"P{i}", i, name=name) for i, name in enumerate(names)]
    results = simulate(Model.from_text(w.sbml(*parts)), method="ode")
    assert [each.get_text() for each in drawn(results).axes[0].texts] == names


def test_mapks_names_are_all_legible():
    every = list(load_model(MAPK).species)
    figure = drawn(simulate(MAPK, eps=0.3, t_end=1, seed=1), timeline="full", select=every)
    upper, lower = figure.axes
    assert upper.get_yscale() == "symlog"
    for labels, count in ((upper.texts, 26), (lower.get_yticklabels(), 36)):
        boxes = [Text.get_window_extent(each) for each in labels]  # without the pointers
        assert len(boxes) == count
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
        assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_run_draws_each_format(hybridsim, model_file, name, start):
    hybridsim("run", model_file, *RUN, "--plot", name)
    assert Path(name).read_bytes().startswith(start)


def test_a_summary_is_drawn_with_its_sd(hybridsim, model_file):
    hybridsim("run", model_file, *RUN, "--summary", "--plot", "a.svg")
    assert "mean ± sd" in words_in("a.svg")
    assert "is a summary" in hybridsim("plot", "poisson.h5", "--at", 3, code=2).err


def test_names_stay_plain_text(hybridsim, model_file):
    name = Path(model_file).rename("$x_{1$ & 酵素.xml")
    hybridsim("run", name, *RUN, "--plot", "a.svg")
    assert name.stem in words_in("a.svg")


def test_compare_draws_both_distributions(hybridsim, model_file):
    flags = "--at", "1,3", "--seed", 1, "--reference", "master-equation"
    hybridsim("compare", model_file, *RUN, *flags, "--plot", "a.svg")
    for words in ("X at t = 1", "Y at t = 3", "KS 0.", "exact"):
        assert words in words_in("a.svg")


def test_a_figure_is_replaced_only_by_force(hybridsim, model_file):
    hybridsim("run", model_file, *RUN)
    Path("poisson.png").write_text("mine")
    assert "poisson-2.png" in hybridsim("plot", "poisson.h5", "--select", "the plentiful one").err
    hybridsim("plot", "poisson.h5", "--out", "poisson.png", code=2)
    assert Path("poisson.png").read_text() == "mine"
    hybridsim("plot", "poisson.h5", "--out", "poisson.png", "--force", "--run", 1)
    assert Path("poisson.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--run", 20), "holds runs 0 to 19"),
        (("--at", 7), "the nearest is 3"),
        (("--at", "1,5"), "one time"),
        (("--kind", "scan"), "is no scan"),
        (("--kind", "ensemble", "--run", 1), "--run goes with"),
        (("--at", 3, "--ode"), "--ode goes with"),
        (("--run", 1, "--runs", 3), "not both"),
        (("--runs", "18-20"), "holds runs 0 to 19"),
        (("--kind", "phase", "--select", "X"), "two variables"),
        (("--select", "Z"), "'Z'"),
        (("--out", "a.jpg"), ".png, .svg or .pdf"),
    ],
)
def test_bad_requests_are_refused(hybridsim, model_file, flags, message):
    hybridsim("run", model_file, *RUN)
    assert message in hybridsim("plot", "poisson.h5", *flags, code=2).err
