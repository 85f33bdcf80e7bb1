"""Finding the row of a table that a time falls in."""

from hybridcli.jit import Int, Real, Var, span, subroutine, when, where
from hybridcli.model.columns import Column
from hybridcli.solvers.problem.inputs import Inputs


@subroutine
def find_row(inputs: Inputs, column: Column, time: Real) -> Real:
    """By bisection, unless it is the row that was last found. Inactive lanes get some row too."""
    times, last = inputs.column(column), inputs.program.scratch(Int, 1)
    with when(~((times[last[0]] <= time) & (time < times[last[0] + 1]))):
        row, stride = Var(Int.of(0)), Var(Int.of(1 << times.size.bit_length()), shared=True)
        for _ in span(times.size.bit_length()):
            stride.value >>= 1
            ahead = row.value + stride.value
            ahead = where(ahead < times.size - 1, ahead, row.value)
            row.value = where(times[ahead] <= time, ahead, row.value)
        last.masking()[0] = row.value
    return last[0].to_real()
