import csv
import gzip
import io
import json

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from hybridcli.results.formats.csv_text import number_rows
from tests.jobs import MODEL, SCAN, flags, names_in, simulate


def rows(text):
    return list(csv.reader(io.StringIO(text)))


def numbers(text):
    return np.array(rows(text)[1:], float)


@given(
    arrays(
        float, array_shapes(min_dims=2, max_dims=2), elements=st.floats() | st.integers().map(float)
    )
)
@example(np.array([[1e15, 1e16 - 2, 1e16, 1e22], [-0.0, 5e-324, 1e-5, 0.1], [np.nan] * 4]))
@example(np.array([[-0.0, 1e16 - 2], [-3, 1e15]]))
def test_numbers_round_trip_and_whole_ones_have_no_point(table):
    cells = rows(b"".join(number_rows(table)).decode())
    np.testing.assert_array_equal(np.array(cells, float), table)
    for cell, value in zip(np.ravel(cells), table.ravel().tolist(), strict=True):
        if value.is_integer():
            assert cell == (str(int(value)) if abs(value) < 1e16 else repr(value))


def test_huge_counts_and_scanned_values_have_exponents(hybridsim, folder):
    hybridsim("run", MODEL, *flags(out="a.csv", runs=1, scan={"X": [6e20]}, select="X"))
    assert rows((folder / "a.csv").read_text())[1] == ["6e+20", "0", "0", "6e+20"]
    assert rows((folder / "a.partitions.csv").read_text())[1][0] == "6e+20"


def test_a_file_has_a_row_for_each_run_and_time(hybridsim, folder):
    hybridsim("run", MODEL, *flags(out="a.csv"))
    assert names_in(folder) == ["a.csv", "a.csv.provenance.json", "a.partitions.csv"]
    text, expected = (folder / "a.csv").read_text(), simulate()
    assert rows(text)[0] == ["run", "time", *expected.variables]
    table = numbers(text).reshape(200, 11, -1)
    assert (table[..., 0] == np.arange(200)[:, None]).all()
    assert (table[..., 1] == np.arange(11)).all()
    assert (table[..., 2:] == expected.trajectories).all()
    assert json.loads((folder / "a.csv.provenance.json").read_text())["settings"]["seed"] == 7


def test_timelines_cover_each_kept_run(hybridsim, folder):
    hybridsim("run", MODEL, *flags(out="a.csv", timelines=3))
    header, *found = rows((folder / "a.partitions.csv").read_text())
    assert header == ["run", "reaction", "regime", "start", "end"]
    assert {row[2] for row in found} == {"fast", "slow"}
    results = simulate()
    assert [(int(i), k, regime == "fast", float(a), float(b)) for i, k, regime, a, b in found] == [
        (run, *span) for run in range(3) for span in results.timeline(run)
    ]


@pytest.mark.parametrize("scan", [None, SCAN])
def test_every_way_to_csv_gives_the_same_text(hybridsim, folder, scan):
    printed = hybridsim("run", MODEL, *flags(out="-", scan=scan)).out
    for name in ("a.csv", "b.CSV.GZ", "c.h5"):
        hybridsim("run", MODEL, *flags(out=name, scan=scan))
    hybridsim("export", "c.h5", "--out", "c.csv")
    assert (folder / "a.csv").read_text() == printed == (folder / "c.csv").read_text()
    assert gzip.decompress((folder / "b.CSV.GZ").read_bytes()).decode() == printed
    assert hybridsim("export", "c.h5").out == printed
    assert len({(folder / f"{name}.partitions.csv").read_text() for name in "abc"}) == 1


@pytest.mark.parametrize("scan", [None, SCAN])
def test_every_way_to_a_summary_gives_the_same_text(hybridsim, scan):
    printed = hybridsim("run", MODEL, *flags(out="-", summary=True, scan=scan)).out
    hybridsim("run", MODEL, *flags(out="all.h5", scan=scan))
    hybridsim("run", MODEL, *flags(out="summary.h5", summary=True, scan=scan))
    for again in ("summary all.h5", "summary summary.h5", "export summary.h5"):
        assert hybridsim(*again.split()).out == printed
    assert rows(printed)[0][bool(scan) :][:3] == ["time", "X-mean", "X-sd"]
    x, table = simulate(scan=scan)["X"], numbers(printed)[:, bool(scan) :]
    np.testing.assert_allclose(table[:, 1], x.mean(axis=-2).ravel(), rtol=1e-13)
    np.testing.assert_allclose(table[:, 2], x.std(axis=-2, ddof=1).ravel(), rtol=1e-12)


def test_a_scan_adds_a_column_for_each_id(hybridsim):
    text = hybridsim("run", MODEL, *flags(out="-", scan=SCAN, select="X")).out
    assert rows(text)[0] == ["X_scan", "run", "time", "X"]
    starts = numbers(text)[::11]
    assert starts[:, 0].tolist() == starts[:, 3].tolist() == np.repeat(SCAN["X"], 200).tolist()


@pytest.mark.parametrize(
    ("written", "runs"), [("3", [0, 1, 2]), ("10-12,5", [5, 10, 11, 12]), ("0-0", [0])]
)
def test_export_and_summary_choose_variables_times_and_runs(hybridsim, written, runs):
    with simulate(out="a.h5") as results:
        x = results["X"][runs][:, [2, 10]]
    choice = ("a.h5", "--select", "X", "--times", "2,10", "--runs", written)
    assert numbers(hybridsim("export", *choice).out).tolist() == [
        [run, time, x[i, j]] for i, run in enumerate(runs) for j, time in enumerate((2, 10))
    ]
    np.testing.assert_allclose(numbers(hybridsim("summary", *choice).out)[:, 1], x.mean(axis=0))


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ("--select Q", "no id or name 'Q'"),
        ("--select cell", "no variable 'cell'"),
        ("--times 2.4", "the nearest is 2"),
        ("--runs 190-200", "holds runs 0 to 199"),
        ("--runs 0", "0-0"),
        ("--runs a-b", "expected N"),
        ("--out b.h5", "writes CSV"),
        ("--out mine.csv", "--force"),
    ],
)
def test_a_bad_choice_prints_nothing_and_changes_no_file(hybridsim, folder, choice, cause):
    simulate(out="a.h5").close()
    (folder / "mine.csv").write_text("mine")
    out, err = hybridsim("export", "a.h5", *choice.split(), code=2)
    assert cause in err
    assert (out, names_in(folder)) == ("", ["a.h5", "mine.csv"])
    assert (folder / "mine.csv").read_text() == "mine"
