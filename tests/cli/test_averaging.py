"""The averaged regime, wherever a user sees it."""

import csv
import json

import pytest
from matplotlib.colors import to_rgba

import hybridcli
from hybridcli.plots.style import AVERAGED
from validation.bundled import model_path

GENE = model_path("self_repression")
FLAGS = ("--t-end", 4, "--points", 5, "--runs", 16, "--seed", 1)


def rows_of(path):
    with path.open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_a_run_reports_and_stores_it_beside_the_fast_spans(hybridsim):
    err = hybridsim("run", GENE, *FLAGS, "--out", "gene.h5").err
    with hybridcli.open_results("gene.h5") as results:
        work, averaged = results.work, results.averaged_spans(3)
        fast = [span for span in results.timeline(3) if span.fast]
        axes = results.plot().axes
    assert 0.5 < work.averaged_share <= work.diffused_share
    assert f"{work.averaged_share:.1%} of all firings were averaged" in err
    assert {"bind", "release"} <= {span.reaction for span in averaged}
    for span in averaged:
        assert any(
            each.reaction == span.reaction and each.start <= span.start < span.end <= each.end
            for each in fast
        )
    bars = (bars for each in axes for bars in each.collections)
    assert to_rgba(AVERAGED) in {tuple(colour) for each in bars for colour in each.get_facecolor()}


def test_csv_export_and_merged_shards_agree(hybridsim, folder):
    hybridsim("run", GENE, *FLAGS, "--out", "direct.csv")
    for shard in (0, 1):
        hybridsim("run", GENE, *FLAGS, "--shard", f"{shard}/2", "--out", f"{shard}.h5")
    hybridsim("merge", "0.h5", "1.h5", "--out", "merged.h5")
    hybridsim("export", "merged.h5", "--out", "exported.csv")
    rows = rows_of(folder / "direct.averaged.csv")
    assert {row["run"] for row in rows} == set(map(str, range(16)))
    assert rows == rows_of(folder / "exported.averaged.csv")
    assert {row["regime"] for row in rows_of(folder / "direct.partitions.csv")} == {"fast", "slow"}
    stored = json.loads((folder / "direct.csv.provenance.json").read_text())
    assert list(stored["work"]) == ["jumps", "diffused", "steps"]
    with hybridcli.open_results("merged.h5") as merged:
        assert merged.work.averaged == stored["averaged"]


def test_it_can_be_turned_off(hybridsim, folder):
    assert "averaged" not in hybridsim("run", GENE, *FLAGS, "--no-averaging", "--out", "a.csv").err
    assert not (folder / "a.averaged.csv").exists()


def test_inspect_shows_it(hybridsim):
    channels = json.loads(hybridsim("inspect", GENE, "--json").out)["channels"]
    assert channels[0]["regime"] == "slow"
    assert 0 < channels[0]["averaged_from"] < 5
    assert "Averaged later" in hybridsim("inspect", GENE).out
    assert "Averaged" not in hybridsim("inspect", GENE, "--no-averaging").out


@pytest.mark.parametrize(
    "command", [("compare", "--reference", "ssa"), ("tune", "--max-ks", 0.9, "--budget", 3)]
)
def test_compare_and_tune_show_it(hybridsim, command):
    outcome = hybridsim(command[0], GENE, *command[1:], *FLAGS)
    assert "averag" in outcome.out + outcome.err
