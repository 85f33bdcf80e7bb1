"""The second derivatives of the rates at a plan's means."""

from hybridcli.jit import Array, Int, Ragged, Real, Table, Var, fma, maths, span, subroutine, where
from hybridcli.model.expression import variables_in
from hybridcli.solvers.averaging.mean_field import MeanField

_LEAST_REACH = 1e-6  # relative, so that rounding does not drown the difference


class Hessian:
    """From the slopes at √3 Poisson sd to either side, so that a kink counts too."""

    def __init__(self, mean_field: MeanField) -> None:
        structure = mean_field.structure
        self._mean_field, self._field, self._jacobian = (
            mean_field,
            structure.field,
            structure.jacobian,
        )
        system, program = structure.state.system, structure.state.program
        pairs: dict[tuple[int, int], int] = {}
        by_flow: list[list[tuple[int, int, int, int]]] = []
        by_species: list[list[tuple[int, int]]] = [[] for _ in range(system.size)]
        entries = 0
        for reads in self._jacobian.reads:
            by_flow.append([])
            for j, position in reads:
                bends_in = variables_in(self._jacobian.derivatives[position])
                for i in sorted(bends_in.intersection(i for i, _ in reads)):
                    pair = pairs.setdefault((min(i, j), max(i, j)), len(pairs))
                    by_flow[-1].append((i, j, entries, pair))
                    by_species[i].append((position, entries))
                    entries += 1
        self.pairs = list(pairs)  # of the variables whose covariance a rate feels
        self.entries = Ragged(by_flow)  # two variables, the place of their value, and their pair
        self._columns = Ragged(row for row in by_species if row)
        self._species = Table((i,) for i, row in enumerate(by_species) if row)
        self.values, self._point = program.scratch(Real, entries), self._field.new_state()
        self._slopes = structure.new_slopes(), structure.new_slopes()

    def __bool__(self) -> bool:
        return bool(self.pairs)

    @subroutine
    def evaluate(self) -> None:
        field, means, point = self._field, self._mean_field.plan.means, self._point
        field.combine(point, [(1.0, means)])
        for n in span(Int.of(len(self._species))) if self else ():
            (i,) = self._species[n]
            mean = means[i]
            is_count = field.at_least_floor(i, Real.of(-1)) > -1
            reach = where(is_count, maths.maximum(maths.sqrt(mean * 3), 1.0), 0.0)
            reach = maths.maximum(reach, fma(abs(mean), _LEAST_REACH, 1e-100))
            ends = field.at_least_floor(i, mean - reach), mean + reach
            for end, slopes in zip(ends, self._slopes, strict=True):
                point[i] = end
                self._jacobian.evaluate_at(point, field.time_after(0), slopes)
            point[i], inverse = mean, 1 / (ends[1] - ends[0])
            for position, entry in self._columns[n]:
                self.values[entry] = (
                    self._slopes[1][position] - self._slopes[0][position]
                ) * inverse

    def excess(self, covariance: Array[Real], out: Array[Real]) -> None:
        """The mean of each rate exceeds the rate at the means by ½ Σ C_ij ∂²a/∂X_i∂X_j."""
        self._excess(covariance.unmasked(), out.unmasked())

    @subroutine
    def _excess(self, covariance: Array[Real], out: Array[Real]) -> None:
        for k in self.entries.indices():
            total = Var(Real.of(0))
            for _, _, entry, pair in self.entries[k]:
                total.value = fma(self.values[entry], covariance[pair], total.value)
            out[k] = total.value / 2
