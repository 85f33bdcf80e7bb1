"""Bounds that hold at any counts throughout a step, by interval arithmetic."""

from hybridcli.jit import Real, span
from hybridcli.model.expression import TIME, Expr, apply, captured, fold, variable, walk, with_args
from hybridcli.model.intervals import Interval, enclose
from hybridcli.model.mean_value_form import enclose_tightly
from hybridcli.solvers.problem.continuous import ContinuousPart
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.ssa.scaled_rates import ScaledRates


class StepBounds:
    """Of the propensities and the conditions, while time and the rules' variables stay in `box`.

    What moves without reading a count is a driver. It is bounded once for the step, so a firing
    costs no exp. The formulas here read those bounds as `captured` values, and so the factors of
    scaled rates.
    """

    def __init__(self, state: RunState, continuous: ContinuousPart, scaled: ScaledRates) -> None:
        self._state, self._scaled, system = state, scaled, state.system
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
        self._first_factor = 2 * len(drivers)
        self.drivers = state.program.scratch(Real, self._first_factor + len(scaled.pairs))
        ends = enclose_tightly(drivers, _captured_intervals(leaves))
        self._driver_bounds = state.formulas((e for pair in ends for e in pair), captured=self.box)

        ranges = _captured_intervals(drivers)
        self.lower = [self._scale(k, each) for k, each in enumerate(system.jump_propensities)]
        self.gaps, self.excesses = [], []  # of the true propensities over the lower bounds
        for k, (low, high) in zip(self.moving, enclose(rates, ranges), strict=True):
            guard, low = system.has_reactants(k, system.whole), apply("max", low, 0)
            lower = apply("if", guard, low, 0)
            self.lower[k] = self._scale(k, lower)
            self.gaps.append(self._scale(k, apply("if", guard, high - low, 0)))
            self.excesses.append(self._scale(k, system.jump_propensities[k] - lower))
        # Whether each condition keeps one value in all of the box.
        self.are_decided = [apply("eq", *truth) for truth in enclose(conditions, ranges)]

    def update(self) -> None:
        """After `box` has been filled."""
        for position, bound in self._driver_bounds.at(self._state.x, self._state.time.value):
            self.drivers[position] = bound
        for p in span(len(self._scaled.pairs)):
            self.drivers[self._first_factor + p] = self._scaled.factors[p]

    def _scale(self, k: int, rate: Expr) -> Expr:
        """The factor comes first, where one of 1 changes no bit."""
        if k not in self._scaled.channels:
            return rate
        factor = captured(self._first_factor + self._scaled.channels.index(k) // 2)
        return apply("mul", factor, *(rate.args if rate.op == "mul" else [rate]))


def _captured_intervals(nodes: list[Expr]) -> dict[Expr, Interval]:
    return {node: (captured(2 * n), captured(2 * n + 1)) for n, node in enumerate(nodes)}
