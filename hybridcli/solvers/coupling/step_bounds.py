"""Bounds that hold at any counts throughout a step, by interval arithmetic."""

from hybridcli.jit import Real
from hybridcli.model.expression import TIME, Expr, apply, captured, fold, variable, walk, with_args
from hybridcli.model.intervals import Interval, enclose
from hybridcli.solvers.problem.continuous import ContinuousPart
from hybridcli.solvers.problem.run_state import RunState


class StepBounds:
    """Of the propensities and the conditions, while time and the rules' variables stay in `box`.

    What moves without reading a count is a driver. It is bounded once for the step, so a firing
    costs no exp. The formulas here read those bounds as `captured` values.
    """

    def __init__(self, state: RunState, continuous: ContinuousPart) -> None:
        self._state, system = state, state.system
        by_chance = (k for k in range(len(system.channels)) if k not in system.delay_ends)
        self.moving = [k for k in by_chance if continuous.moves(system.rates[k])]

        def is_driver(node: Expr) -> bool:
            return continuous.moves(node) and not continuous.reads_counts(node)

        def with_reciprocals(node: Expr, args: list[Expr]) -> Expr:
            is_scaled = node.op == "div" and not is_driver(node) and is_driver(node.args[1])
            return args[0] * (1 / args[1]) if is_scaled else with_args(node, args)

        rates = fold([system.rates_as_written[k] for k in self.moving], with_reciprocals)
        conditions = [apply("not", each) for each in continuous.conditions_moved_by_firings]
        self.roots = [*rates, *conditions]
        outermost = walk(
            self.roots, stop=lambda node: is_driver(node) or not continuous.moves(node)
        )
        drivers = list(filter(is_driver, outermost))
        leaves = [TIME, *(variable(i) for i, _ in continuous.variables)]
        self.box = state.program.scratch(Real, 2 * len(leaves))  # time first, low before high
        self.drivers = state.program.scratch(Real, 2 * len(drivers))
        ends = enclose(drivers, _captured_intervals(leaves))
        self._driver_bounds = state.formulas((e for pair in ends for e in pair), captured=self.box)

        ranges = _captured_intervals(drivers)
        self.lower = list(system.jump_propensities)
        self.gaps = []
        for k, (low, high) in zip(self.moving, enclose(rates, ranges), strict=True):
            guard, low = system.has_reactants(k, system.whole), apply("max", low, 0)
            self.lower[k] = apply("if", guard, low, 0)
            self.gaps.append(apply("if", guard, high - low, 0))
        # Whether each condition keeps one value in all of the box.
        self.are_decided = [apply("eq", *truth) for truth in enclose(conditions, ranges)]

    def update(self) -> None:
        """After `box` has been filled."""
        for position, bound in self._driver_bounds.at(self._state.x, self._state.time.value):
            self.drivers[position] = bound


def _captured_intervals(nodes: list[Expr]) -> dict[Expr, Interval]:
    return {node: (captured(2 * n), captured(2 * n + 1)) for n, node in enumerate(nodes)}
