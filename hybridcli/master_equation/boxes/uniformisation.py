"""Jensen's method (1953) in lanes, for constant rates. Small probabilities keep their digits."""

from hybridcli.jit import Int, Real, Var, fma, maths, span, while_
from hybridcli.master_equation.boxes.generator import Generator, Layout, flushed

_MOST_JUMPS = 500.0  # expected in one piece, so that the chance of none is a normal number


class Uniformisation:
    def __init__(self, layout: Layout, generator: Generator) -> None:
        self._generator = generator
        self._work_of_a_jump = layout.number(lambda box: box.work_of_a_jump)
        self._terms = layout.vector(lambda box: 2 * box.width)
        self._sum = layout.vector(lambda box: box.width)

    def work(self, jumps: Real, neglected: Real) -> Real:
        """In operations on vectors, for that many expected jumps."""
        depth = -maths.log(neglected)
        terms = jumps + maths.sqrt(2 * depth * jumps * (1 + jumps / _MOST_JUMPS)) + depth / 4
        return terms * self._work_of_a_jump().to_real()

    def advance(self, duration: Real, fastest: Real, neglected: Real) -> None:
        """After `Generator.fastest_rate`. No more than `neglected` of the probability is lost."""
        generator = self._generator
        rate = maths.maximum(fastest, 1e-100)
        for i in span(generator.width()):
            generator.exits[i] = rate - generator.exits[i]  # now the rate of staying
        pieces = Var(maths.floor(rate * duration / _MOST_JUMPS) + 1)
        jumps, neglected = rate * duration / pieces.value, neglected / pieces.value
        with while_(lambda: pieces.value > 0):
            self._piece(jumps, 1 / rate, neglected)
            pieces.value -= 1

    def _piece(self, mean: Real, wait: Real, neglected: Real) -> None:
        generator, terms, total = self._generator, self._terms, self._sum
        width = generator.width()
        weight, count = Var(maths.by_name("exp", -mean)), Var(Real.of(1))
        for i in span(width):
            terms[i] = generator.law[i]
            total[i] = weight.value * terms[i]
        old, kept = Var(Int.of(0), shared=True), total.masking()

        # Past the mean, the weights that are left are below a geometric series.
        with while_(lambda: weight.value * mean >= neglected * (count.value - mean)):
            weight.value *= mean / count.value
            count.value += 1
            before, after, share = old.value, width - old.value, weight.value
            for i in span(width):
                arriving = Var(generator.exits[i] * terms[before + i])
                for n in generator.arrivals(i):
                    source = terms[before + generator.sources[n]]
                    arriving.value = fma(generator.rate(n), source, arriving.value)
                terms[after + i] = term = flushed(arriving.value * wait)
                kept[i] = fma(share, term, total[i])
            old.value = after
        for i in span(width):
            generator.law[i] = flushed(total[i])
