"""Files that must not be lost, tables that must not be misread, and pickles."""

import os
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import hybridcli
from hybridcli import InputError
from hybridcli.jit import cache
from hybridcli.settings.table_file import read_columns
from tests.protocols.models import birth_death, saved, simulate


@pytest.mark.parametrize(
    ("first", "second"),
    [("w.csv", "w.csv.gz"), ("w.csv.gz", "w.csv"), ("w.partitions.csv", "w.csv")],
)
def test_a_result_does_not_replace_the_companions_of_another(hybridsim, folder, first, second):
    line = "run", saved(birth_death()), "--t-end", 1, "--out"
    hybridsim(*line, first)
    hybridsim(*line, "w.h5")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for command in (line, ("export", "w.h5", "--out")):
        assert "w.partitions.csv" in hybridsim(*command, second, code=2).err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    Path(first).unlink()
    hybridsim(*line, second)


def table(text, most=100):
    Path("t.csv").write_text(text)
    ids, rows, notices = read_columns("t.csv", most)
    return ids, rows.tolist(), notices


@pytest.mark.parametrize("header", ["# k,X", "#k,X", "# made by a script\n# k,X"])
def test_numpys_header_is_found(folder, header):
    assert table(f"{header}\n1,2\n3,4\n")[:2] == (("k", "X"), [[1, 2], [3, 4]])
    np.savetxt("saved.txt", [[1, 2]], header="k X")
    assert table(Path("saved.txt").read_text())[:2] == (("k", "X"), [[1, 2]])


@pytest.mark.parametrize(
    "text", ["k,X\n1,2\n#####,4\n5,6\n", "k,X\n1,2\n#,4\n", "k\n1\n#####\n2\n"]
)
def test_a_cell_that_did_not_fit_its_column_is_refused(folder, text):
    with pytest.raises(ValueError, match="line 3: k has '#"):
        table(text)


def test_a_comment_among_the_rows_gets_a_notice(folder):
    ids, rows, notices = table("k,X\n# controls\n1,2\n# 3,4\n")
    assert (ids, rows) == (("k", "X"), [[1, 2]])
    assert "left out: 2, 4" in notices[0]


@pytest.mark.parametrize("start", ["k,X\n", "A title\n\n# a remark\nk;X\n"])
def test_a_table_over_the_limit_is_refused_unread(folder, start):
    text = start + f"1{start[-3]}2\n" * 500_000 + "\n\n"
    Path("t.csv").write_text(text)
    tracemalloc.start()
    with pytest.raises(ValueError, match="over the limit"):
        read_columns("t.csv", 999_999)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * len(text)
    assert len(table(start + f"1{start[-3]}2\n" * 500 + "\n\n", 1000)[1]) == 500


def test_a_failed_write_leaves_nothing_in_the_cache(folder, monkeypatch):
    def half(path, data):
        with path.open("wb") as file:
            file.write(data[:10])
        raise OSError(28, "No space left on device")

    monkeypatch.setenv("HYBRIDSIM_CACHE_DIR", str(folder))
    monkeypatch.setattr(Path, "write_bytes", half)
    cache.write("key", b"code" * 100)
    assert list(folder.iterdir()) == []


def test_a_full_cache_drops_its_oldest_kernels_and_nothing_else(folder, monkeypatch):
    monkeypatch.setenv("HYBRIDSIM_CACHE_DIR", str(folder))
    monkeypatch.setattr(cache, "_MOST_ENTRIES", 4)
    Path("notes.txt").touch()
    os.utime("notes.txt", (0, 0))
    for age, key in enumerate("abcde", 1):
        cache.write(key, b"code")
        os.utime(f"{key}.kernel", (age, age))
    assert sorted(path.stem for path in folder.iterdir()) == [*"bcde", "notes"]


def test_stored_results_can_be_pickled(folder):
    made = simulate(birth_death(), t_end=1, runs=5, stop="X >= 5", scan={"b": [5, 50]})
    made.save("r.h5")
    with hybridcli.open_results("r.h5") as stored:
        pickled = pickle.dumps(stored)
    with pytest.raises(InputError, match="closed"):
        pickle.dumps(stored)
    Path("r.h5").unlink()
    with pickle.loads(pickle.dumps(pickle.loads(pickled))) as copy:
        assert (copy.trajectories == made.trajectories).all()
        np.testing.assert_array_equal(copy.stop_time, made.stop_time)
