import numpy as np
import pytest

from hybridcli.jit import Int, Mask, Real, Table, Var, cache, each_lane, subroutine, when, while_
from hybridcli.jit.tables import pick_row
from tests.jit.running import drawn, mapped

WIDTHS = pytest.mark.parametrize("lanes", [1, 2, 8, 16])


@WIDTHS
def test_each_lane_loops_and_branches_on_its_own(lanes):
    @subroutine
    def halvings(x):
        x, count = Var(x), Var(Real.of(0))
        with while_(lambda: x.value >= 2):
            x.value /= 2
            with when(x.value < 10):
                count.value += 100
            count.value += 1
        return count.value

    x = np.arange(1.0, 65)
    expected = [sum(1 + 100 * (v / 2**n < 10) for n in range(1, int(v).bit_length())) for v in x]
    assert mapped(halvings, x, lanes=lanes).tolist() == expected


@WIDTHS
def test_each_lane_reads_its_own_row_of_a_table(lanes):
    x = np.arange(16.0)[::-1]
    squares = Table((float(n * n),) for n in range(16))
    assert (mapped(lambda x: squares[x.to_int()][0], x, lanes=lanes) == x * x).all()


def test_an_inactive_lane_keeps_its_stream():
    def fill(stream, array):
        array[0] = first = stream.uniform()
        with when(first < 0.5):
            stream.uniform()
        with each_lane():
            array[1] = stream.uniform()

    def fill_all(stream, array):
        for i in range(3):
            array[i] = stream.uniform()

    (first, last), (_, second, third) = drawn(fill, 2, lanes=16), drawn(fill_all, 3, lanes=16)
    assert 0 < (first < 0.5).sum() < 16
    assert (last == np.where(first < 0.5, third, second)).all()


@pytest.mark.parametrize("count", [1, 7, 12, 13, 95])
def test_rows_are_picked_whatever_their_entries(count):
    rng = np.random.default_rng(1)
    choices = [[-1, 0, 1]] * 36 + [[0, -2, 2], [-3, 3], [-4, 4, 7], [-127, 127, 0]] * 3
    choices += [[0, -2, 0.3], [128, -128], [1e30, 1]]
    matrix = np.column_stack([rng.choice(each, count) for each in choices])

    def pick(k):
        rows = [dict(enumerate(row)) for row in matrix.tolist()]
        picked = pick_row(rows, [k > row for row in range(count)], Mask.of(True))
        return [value * factor for _, value, factor in sorted(picked, key=lambda entry: entry[0])]

    chosen = np.minimum(np.arange(96), count)
    picked = mapped(pick, chosen.astype(float), outputs=len(choices)).T
    assert (picked == np.vstack([matrix, np.zeros(len(choices))])[chosen]).all()


def test_a_lane_value_is_no_python_condition():
    with pytest.raises(TypeError, match="use `when`"):
        bool(Int("0", 1))


def test_a_damaged_cache_entry_is_a_miss(tmp_path, monkeypatch):
    monkeypatch.setenv("HYBRIDSIM_CACHE_DIR", str(tmp_path))
    cache.write("key", b"machine code")
    assert cache.read("key") == b"machine code"
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert cache.read("key") is None


def test_an_unusable_cache_is_no_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("HYBRIDSIM_CACHE_DIR", str(tmp_path / "file"))
    cache.write("key", b"machine code")
    assert cache.read("key") is None


def test_a_subroutine_takes_keyword_arguments():
    @subroutine
    def line(x, slope=1.0, offset=0.0):
        return x * slope + offset

    def lines(x):
        return line(x), line(x, offset=x), line(x, slope=x), line(offset=2.0, x=x, slope=3.0)

    x = np.arange(4.0)
    assert (mapped(lines, x, outputs=4) == [x, 2 * x, x * x, 3 * x + 2]).all()
