"""Compiling a few lines of lane code and running them over arrays."""

import numpy as np

from hybridcli.jit import Instance, Int, Program, Real, each_lane, span
from hybridcli.jit.random import Stream


def mapped(function, *columns, lanes=4, outputs=1):
    """`function` of each row of the columns, whose length is a multiple of `lanes`."""
    program, rows = Program(lanes), len(columns[0]) // lanes
    sources = [program.state(Real, rows) for _ in columns]
    results = [program.state(Real, rows) for _ in range(outputs)]
    with program.main():
        for row in span(rows):
            values = function(*(source[row] for source in sources))
            for result, value in zip(results, values if outputs > 1 else [values], strict=True):
                result[row] = value
    program.compile()
    memory = Instance(program, {})
    for source, column in zip(sources, columns, strict=True):
        memory[source][:] = np.reshape(column, (rows, lanes))
    memory()
    return np.squeeze([memory[result].ravel() for result in results])


def drawn(fill, size, seed=1, lanes=4, kind=Real):
    """[index, lane] of an array that `fill(stream, array)` writes. Lane i has run i's stream."""
    program = Program(lanes)
    stream, run, array = Stream.allocate(program), program.cell(Int), program.scratch(kind, size)
    with program.main():
        with each_lane():
            stream.start(Int.of(seed), run.value)
        fill(stream, array)
    program.compile()
    memory = Instance(program, {})
    memory[run][0] = np.arange(lanes)
    memory()
    return memory[array]


def repeated(draw, size, **options):
    def fill(stream, array):
        for i in span(size):
            array[i] = draw(stream)

    return drawn(fill, size, **options)
