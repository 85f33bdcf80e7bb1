"""Random numbers: an SFC64 stream in each lane, which advances only while its lane is active."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from hybridcli.jit.control import side_by_side, span
from hybridcli.jit.maths import begin_log, finish_log, log, point_on_circle, sqrt
from hybridcli.jit.memory import Array, Cell, Var
from hybridcli.jit.program import Program
from hybridcli.jit.values import Int, Real

_GOLDEN_RATIO = 0x9E3779B97F4A7C15
_WARM_UP = 12


def _mix(word: Int) -> Int:
    """SplitMix64's finaliser: a bijection in which each bit in affects every bit out."""
    word = word + _GOLDEN_RATIO
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9
    word = (word ^ (word >> 27)) * 0x94D049BB133111EB
    return word ^ (word >> 31)


class Stream:
    """Doty-Humphrey's SFC64 generator, in memory or in registers."""

    def __init__(self, words: Sequence[Cell[Int] | Var[Int]]) -> None:
        self.words = words

    @classmethod
    def allocate(cls, program: Program) -> "Stream":
        return cls([program.cell(Int) for _ in range(4)])

    def start(self, seed: Int, run: Int) -> None:
        """Each (seed, run) gets another state; the counter then keeps streams 2^64 draws apart."""
        keyed = _mix(_mix(seed) ^ run)
        second = _mix(keyed ^ seed)
        fresh = Stream([Var(word) for word in (keyed, second, _mix(second), Int.of(1))])
        for _ in span(_WARM_UP):
            fresh.bits()
        self.continue_from(fresh)

    def copy(self) -> "Stream":
        """A copy in registers, for a hot loop. `continue_from` takes its progress back."""
        return Stream([Var(word.value) for word in self.words])

    def continue_from(self, other: "Stream") -> None:
        for word, source in zip(self.words, other.words, strict=True):
            word.value = source.value

    @contextmanager
    def in_registers(self) -> Iterator["Stream"]:
        local = self.copy()
        yield local
        self.continue_from(local)

    def bits(self) -> Int:
        a, b, c, counter = (word.value for word in self.words)
        result = a + b + counter
        following = (b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + result, counter + 1)
        for word, value in zip(self.words, following, strict=True):
            word.value = value
        return result

    def uniform(self) -> Real:
        return _uniform(self.bits())

    def uniform_pair(self) -> tuple[Real, Real]:
        """Two from one word: its bytes are read forwards for one, and backwards for the other.

        All pairs together are Hammersley's point set in base 256. Its discrepancy is below 2^-54,
        so any rectangle has its right chance, to within the rounding of one number.
        """
        word = self.bits()
        return _uniform(word), _uniform(word.with_bytes_reversed())

    def exponential(self) -> Real:
        return -log(self.uniform())

    def normal_pair(self) -> tuple[Real, Real]:
        """Box and Muller's transform: it has no rejection step, so lanes never wait."""
        radius = sqrt(log(self.uniform()) * -2.0)
        cosine, sine = point_on_circle(self.uniform())
        return radius * cosine, radius * sine

    def fill_normal(self, array: Array[Real], count: int) -> None:
        """The array needs room for `room_for_normals(count)`.

        It works in several short loops, of which a CPU overlaps more turns than of one.
        """
        pairs = (count + 1) // 2
        uniforms = array.starting_at(2 * pairs)
        with self.in_registers() as stream:
            for j in span(pairs):
                array[j], uniforms[j] = stream.uniform_pair()
        with side_by_side(array, pairs) as (logs, size):
            for j in span(size):
                logs[size + j], logs[j] = begin_log(logs[j])
            for j in span(size):
                logs[j] = finish_log(logs[size + j], logs[j], factor=-2)
        for j in span(pairs):
            array[j] = sqrt(array[j])
        for j in span(pairs):
            radius, (cosine, sine) = array[j], point_on_circle(uniforms[j])
            array[j], array[pairs + j] = radius * cosine, radius * sine


def _uniform(word: Int) -> Real:
    """One of 2^52 evenly spaced numbers strictly between 0 and 1."""
    return ((word >> 12) | 0x3FF << 52).bits_as_real() - (1 - 2.0**-53)


def room_for_normals(count: int) -> int:
    return 3 * ((count + 1) // 2)
