"""Watching for what earns a warning, while the run goes on."""

from hybridcli.jit import Int, Mask, when
from hybridcli.model.expression import apply
from hybridcli.model.singularities import is_nan
from hybridcli.solvers.problem.formulas import Evaluator
from hybridcli.solvers.problem.run_state import RunState


class Constraints:
    """The network's `checks`: SBML's constraints, and the like."""

    def __init__(self, state: RunState) -> None:
        self._warnings, self._checks = state.warnings, state.system.checks

    def watch(self, evaluator: Evaluator, lanes: Mask | bool = True) -> None:
        failures = [~evaluator.condition(check.condition) & lanes for check in self._checks]
        for check, failed in zip(self._checks, failures, strict=True):
            self._warnings.give(check.warning, failed)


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
