"""The cycles of an exact firing, beside the fewest that its arithmetic could take."""

import statistics
import time

from benchmarks.ours import hybridsim
from benchmarks.ratios import Session
from benchmarks.rows import BUNDLED
from benchmarks.timing import interleave
from hybridcli.jit import Instance, Int, Program, Var, span
from hybridcli.jit.compiler import host
from hybridcli.model.expression import walk
from hybridcli.model.network import Network
from validation.pages import figures, table

VECTOR_UNITS = 4
# The generator 10, two uniform numbers 7, the logarithm 16, the wait, its test and the target 7.
DRAW_OPERATIONS = 40
_CHAIN, _LINKS = 200_000, 100


def clock_rate() -> float:
    """Per second. A shift and an exclusive or take one cycle each, and each waits for the last."""
    program = Program(lanes=1)
    word = program.shared_cell(Int)
    with program.main():
        link = Var(word.value, shared=True)
        for _ in span(Int.of(_CHAIN)):
            for _ in range(_LINKS):
                link.value ^= link.value >> 1
        word.value = link.value
    program.compile()
    chain, times = Instance(program, {}), []
    for _ in range(9):
        began = time.thread_time()
        chain()
        times.append(time.thread_time() - began)
    return 2 * _CHAIN * _LINKS / statistics.median(times)


def operations(network: Network) -> int:
    """Of the direct method. Each channel is added up, compared and masked, and adds its changes."""
    nodes = walk((each.rate for each in network.channels), stop=lambda node: node.is_constant)
    laws = sum(max(len(node.args) - 1, 0) for node in nodes if not node.is_constant)
    return DRAW_OPERATIONS + laws + sum(3 + len(each.changes) for each in network.channels)


def per_firing(session: Session) -> str:
    cases = [session.cases[key] for key in BUNDLED]
    contenders = {case: hybridsim(case, method="ssa") for case in cases}
    timings, _ = interleave(contenders, session.seconds, session.rounds)
    clock, rows = clock_rate(), []
    for case, timing in timings.items():
        cycles, count = timing.per_run / timing.mean("jumps") * clock, operations(case.network)
        limit = count / (VECTOR_UNITS * host().register_lanes)
        rows.append((case.title, figures(cycles), count, figures(limit), f"{limit / cycles:.0%}"))
    header = ("model", "cycles a firing", "operations", "limit, cycles", "share of the limit")
    return f"{table(header, rows)}\n\nThe clock ran at {figures(clock / 1e9)} GHz."
