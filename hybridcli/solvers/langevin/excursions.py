"""Whether noise can carry a run to where its restoring forces are far from linear.

A step treats its noise as a linear response, which can never cross a barrier between two stable
states. So the rates of each feedback loop are probed at the farthest that noise can reach.
"""

from hybridcli.jit import (
    Array,
    Index,
    Mask,
    Ragged,
    Real,
    Table,
    fma,
    maths,
    subroutine,
    where,
)
from hybridcli.model.singularities import may_be_steep
from hybridcli.solvers import error_limits as limits
from hybridcli.solvers.langevin.jacobian import Jacobian
from hybridcli.solvers.langevin.rate_probe import ProbedLaw, RateProbe
from hybridcli.solvers.langevin.vector_field import VectorField
from hybridcli.solvers.problem.feedback import nonlinear_loops
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.system import System


class Excursions:
    """False if no feedback is nonlinear, or in the paper's method, which does not look for any."""

    def __init__(self, state: RunState, field: VectorField, jacobian: Jacobian) -> None:
        system, self._field = state.system, field
        slopes = [{i: jacobian.derivatives[at] for i, at in row} for row in jacobian.reads]
        loops = nonlinear_loops(system.eventual_changes, slopes) if system.keeps_tails else []
        laws, changes = [], []
        for loop in loops:
            for terms in _net_laws(system, loop.flows):
                moved = loop.variables & {i for k, _ in terms for i in slopes[k]}
                laws.append(ProbedLaw([(k, sign, system.rates[k]) for k, sign in terms], moved))
                changes.append(
                    [e for e in system.eventual_changes[terms[0][0]] if e[0] in loop.variables]
                )
        self._probe = RateProbe(state, jacobian, laws)
        self._flows = Table(((law.terms[0][0],) for law in laws), hot=True)
        self._changes = Ragged(changes, hot=True)
        self.loops = Ragged([(i,) for i in sorted(loop.variables)] for loop in loops)
        self.species = Table((row for rows in self.loops.lists for row in rows), hot=True)
        # A steep law may have levelled off by the end of the reach, so it is probed halfway too.
        self._is_steep = any(may_be_steep(rate) for law in laws for *_, rate in law.terms)
        self._shares = Table([(1.0,), (0.5,)]) if self._is_steep else [(1.0,)]
        self._remainders = [state.program.scratch(Real, len(laws)) for _ in range(2)]
        self._reach, self._high, self._low = (field.new_state() for _ in range(3))
        # What the remainders add to the drift, at either end of the reach.
        self.forces = field.new_state(), field.new_state()

    def __bool__(self) -> bool:
        return bool(len(self._probe))

    @subroutine
    def probe(
        self,
        centre: Array[Real],
        variance: Array[Real],
        flows: Array[Mask],
        rates: Array[Real],
        slopes: Array[Real],
    ) -> None:
        """Finds the `forces`. The rates and slopes are those of the laws at the centre."""
        field, ends = self._field, (self._high, self._low)
        for (i,) in self.species:
            self._reach[i] = maths.sqrt(variance[i]) * limits.EXCURSION_SIGMAS
        for largest in self._remainders if self._is_steep else ():
            field.combine(largest, [])
        for (share,) in self._shares:
            for (i,) in self.species:
                self._high[i] = fma(self._reach[i], share, centre[i])
                self._low[i] = field.at_least_floor(i, fma(self._reach[i], -share, centre[i]))
            for largest, way in zip(self._remainders, (ends, ends[::-1]), strict=True):
                for n, remainder in self._probe.remainders(
                    centre, field.time_after(0), rates, slopes, way
                ):
                    # Beyond a pole there is no law to judge, and steps keep clear of those anyway.
                    scaled = maths.finite_or(remainder * (1 / share), 0.0)
                    if self._is_steep:
                        scaled = where(abs(scaled) > abs(largest[n]), scaled, largest[n])
                    largest[n] = scaled
        for force, largest in zip(self.forces, self._remainders, strict=True):
            field.combine(force, [])
            for n in self._changes.indices():
                added = where(flows[self._flows[n][0]], largest[n], 0.0)
                for i, change in self._changes[n]:
                    force[i] = fma(change, added, force[i])

    def nonlinearity(self, i: Index, duration: Real) -> Real:
        """How far the `forces` move a variable in that time, over the reach of its noise."""
        force = maths.maximum(abs(self.forces[0][i]), abs(self.forces[1][i]))
        reach = self._reach[i]
        return where(reach > 0, force * duration / (reach + limits.UNRESOLVED_REACH), 0.0)


def _net_laws(system: System, flows: tuple[int, ...]) -> list[list[tuple[int, float]]]:
    """A law that runs either way has a kink in each direction, but their difference is smooth."""
    reverse = {k: other for pair in system.two_way_pairs for k, other in (pair, pair[::-1])}
    groups = (sorted({k, reverse.get(k, k)}) for k in flows)
    return [
        list(zip(group, (1.0, -1.0), strict=False)) for group in dict.fromkeys(map(tuple, groups))
    ]
