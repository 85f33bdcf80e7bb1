"""What moves between firings while no channel is fast: time, and the variables of rate rules."""

from functools import cached_property

from hybridcli.model.expression import TIME, Expr, variable, variables_in, walk
from hybridcli.solvers.problem.system import System, computed_changes, drawn_changes


class ContinuousPart:
    """Tells the parts of a stochastic network's formulas that move by themselves from the rest."""

    def __init__(self, system: System) -> None:
        self._system, channels = system, len(system.channels)
        self._fired = {i for channel in system.channels for i, _ in channel.changes}
        # Each with its flow.
        self.variables = [
            (rule.variable, channels + n) for n, rule in enumerate(system.network.rate_rules)
        ]
        self._leaves = {variable(i) for i, _ in self.variables}
        self._stepwise = set(system.discontinuities.in_time)

    def moves(self, *expressions: Expr) -> bool:
        """Within a step, which no stepwise function of time changes in."""
        nodes = walk(expressions, stop=lambda node: node.is_constant or node in self._stepwise)
        return any(node is TIME or node in self._leaves for node in nodes)

    def reads_counts(self, expression: Expr) -> bool:
        return not self._fired.isdisjoint(variables_in(expression))

    def counts_in(self, *expressions: Expr) -> list[int]:
        return sorted(self._fired & variables_in(*expressions))

    @cached_property
    def counts_in_rules(self) -> list[int]:
        return self.counts_in(*self._system.rates[len(self._system.channels) :])

    @cached_property
    def conditions_moved_by_firings(self) -> list[Expr]:
        """Of those that also move by themselves: directly, or through a rule."""
        network = self._system.network
        conditions = [event.trigger for event in network.events]
        conditions += [check.condition for check in network.checks]
        moving = filter(self.moves, conditions)
        return [each for each in moving if self.counts_in_rules or self.reads_counts(each)]

    @cached_property
    def allows_thinning(self) -> bool:
        """Whether only the propensities of the channels move, and not what a firing does."""
        system = self._system
        amounts = [change for c in system.channels for _, change in computed_changes(c)]
        amounts += [x for c in system.channels for _, x in drawn_changes(c)]
        amounts += [delay.duration for delay in system.network.delays]
        amounts += [need for needs in system.needs for need in needs.values()]
        return bool(system.channels) and not self.moves(*amounts)
