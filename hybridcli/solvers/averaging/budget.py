"""The one budget that all errors of averaging share.

An error counts by how far it moves the value that one run in a thousand exceeds, which lies three
sd out. A shift of the mean moves that by as much, a relative change of the variance by 1.5
times as much, and a change of the skewness by 4/3 times as much.
"""

import enum
import math

from hybridcli.jit import Index, Mask, Ragged, Real, Var, maths, span, subroutine, where
from hybridcli.model.expression import variables_in
from hybridcli.solvers.averaging.mean_field import MeanField

PER_VARIANCE, PER_SKEWNESS = 1.5, 4 / 3
_MAIN_SHARE = 1 / 3  # of the largest contribution


class Source(enum.IntEnum):
    """Of an error. docs/numerics.md derives each estimate."""

    CLOSURE = 0  # the next order of the mean rates
    PARTIAL_RELAXATION = 1  # modes that relax in about τ, which neither means nor factors cover
    BURSTS = 2  # of the channels that read an averaged species
    LATE_RESTORING = 3  # slow channels answer flowing noise with a lag
    SUDDEN_EXIT = 4  # what an event on the state sees, or the loss of an enzyme freezes
    SKEWNESS = 5  # that nonlinear rates give an abundant count


class ErrorBudget:
    """Adds up the largest error from each source, and notes what each is due to.

    A hypothesis that fails is an infinite error.
    """

    def __init__(self, mean_field: MeanField) -> None:
        structure, self._plan = mean_field.structure, mean_field.plan
        system, program = structure.state.system, structure.state.program
        self.errors = program.scratch(Real, len(Source)).masking()
        self._of_species = program.scratch(Real, system.size).masking()
        self._of_flows = program.scratch(Real, structure.field.flows).masking()
        self._of_time_scale = program.scratch(Real, 1).masking()
        laws = [*system.jump_propensities, *system.rates[len(system.channels) :]]
        self._depends_on = Ragged([(i,) for i in sorted(variables_in(law))] for law in laws)

    @subroutine
    def open(self) -> None:
        for array in (self.errors, self._of_species, self._of_flows, self._of_time_scale):
            for j in span(array.size):
                array[j] = 0

    def charge(self, source: Source, error: Real) -> Real:
        """Returns the error, for the caller to say what it is due to."""
        error = maths.finite_or(error, math.inf)
        self.errors[source] = maths.maximum(self.errors[source], error)
        return error

    def require(self, hypothesis: Mask) -> Real:
        """Likewise."""
        return self.charge(Source.CLOSURE, where(hypothesis, 0.0, math.inf))

    def due_to_species(self, i: Index, error: Real) -> None:
        self._of_species[i] = maths.maximum(self._of_species[i], error)

    def due_to_flowing(self, k: Index, error: Real) -> None:
        self._of_flows[k] = maths.maximum(self._of_flows[k], error)

    def due_to_time_scale(self, error: Real) -> None:
        self._of_time_scale[0] = maths.maximum(self._of_time_scale[0], error)

    def due_to_reading(self, k: Index, error: Real) -> None:
        """It is put down to the scarcest averaged species that the flow reads."""
        plan, fewest = self._plan, Var(Real.of(math.inf))
        for (i,) in self._depends_on[k]:
            fewest.value = maths.minimum(
                fewest.value, where(plan.holds[i], plan.means[i], math.inf)
            )
        for (i,) in self._depends_on[k]:
            self.due_to_species(
                i, where(plan.holds[i] & (plan.means[i] <= fewest.value), error, 0.0)
            )

    @property
    def total(self) -> Real:
        return sum((self.errors[source] for source in Source), Real.of(0))

    @subroutine
    def main_contribution(self) -> Real:
        """The least that counts as one."""
        largest = Var(Real.of(0))
        for array in (self._of_species, self._of_flows, self._of_time_scale):
            for j in span(array.size):
                largest.value = maths.maximum(largest.value, array[j])
        return largest.value * _MAIN_SHARE

    def of_species(self, i: Index) -> Real:
        return self._of_species[i]

    def of_flowing(self, k: Index) -> Real:
        return self._of_flows[k]

    @property
    def of_time_scale(self) -> Real:
        return self._of_time_scale[0]
