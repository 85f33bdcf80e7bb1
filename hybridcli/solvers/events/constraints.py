"""Watching for what earns a warning, while the run goes on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hybridcli.jit import Int, Mask, Var, when, where
from hybridcli.model.expression import apply
from hybridcli.model.singularities import is_nan
from hybridcli.solvers.problem.formulas import Evaluator
from hybridcli.solvers.problem.run_state import RunState

_BITS = 63


class Constraints:
    """The network's `checks`: SBML's constraints, and the like."""

    def __init__(self, state: RunState) -> None:
        self._warnings, self._checks = state.warnings, state.system.checks

    def watch(self, evaluator: Evaluator) -> None:
        with self.watching() as watch:
            watch(evaluator, Mask.of(True))

    @contextmanager
    def watching(self) -> Iterator[Callable[[Evaluator, Mask], None]]:
        """Around a loop, which then only sets a bit for each failure. The warnings follow it."""
        groups = [self._checks[at : at + _BITS] for at in range(0, len(self._checks), _BITS)]
        words = [Var(Int.of(0)) for _ in groups]

        def watch(evaluator: Evaluator, lanes: Mask) -> None:
            for checks, word in zip(groups, words, strict=True):
                failed = word.value
                for bit, check in enumerate(checks):
                    failed = where(evaluator.condition(check.condition), failed, failed | 1 << bit)
                word.value = where(lanes, failed, word.value)

        yield watch
        for checks, word in zip(groups, words, strict=True):
            with when(word.value > 0):
                for bit, check in enumerate(checks):
                    self._warnings.give(check.warning, (word.value & 1 << bit) > 0)


class IndeterminateRates:
    """Notices a rate such as 0/0 that was taken as zero. It looks once for each output time."""

    def __init__(self, state: RunState) -> None:
        self._state, system = state, state.system
        pairs = enumerate(zip(system.rates_as_written, system.rates, strict=True))
        flows = [k for k, (written, used) in pairs if written is not used]
        self._absorbed = state.formulas(
            apply(
                "and",
                is_nan(system.rates_as_written[k]),
                apply("not", is_nan(system.rates[k])),
                system.has_reactants(k) if k < len(system.channels) else 1,
            )
            for k in flows
        )
        self._last_point = state.program.cell(Int, -1)
        which = f"The rate of {system.names[flows[0]]}" if len(flows) == 1 else "A rate"
        self._notice = (
            f"{which} was indeterminate, like 0/0 or 0·log 0. It was taken as zero, since a "
            "factor or a numerator of it was zero."
        )

    def watch(self, point: Int) -> None:
        state = self._state
        if self._absorbed:
            with when(point > self._last_point.value):
                self._last_point.value = point
                for _, absorbed in self._absorbed.at(state.x, state.time.value):
                    state.warnings.give(self._notice, absorbed > 0)
