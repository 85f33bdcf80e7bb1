"""For large, sparse networks: a binary tree of bounds on the propensities, and rejection.

This is the rejection-based SSA (RSSA) of Thanh, Priami and Zunino (2014), on partial propensities.
A leaf is a group of channels: the count of the reactant that they share, times the sum of a small
tree of their partial propensities. Those are taken at counts a little above the true ones, so they
change only when a count leaves its fluctuation interval. A channel that is drawn fires with its
true propensity's share of that bound, which is exact.

Node n has the children 2n and 2n + 1. A node is always summed afresh, so no error builds up.
"""

import itertools
import math

from hybridcli.jit import (
    Array,
    Index,
    Int,
    Mask,
    Ragged,
    Real,
    Table,
    Var,
    each_lane,
    maths,
    span,
    subroutine,
    when,
    where,
    while_,
)
from hybridcli.model.expression import ZERO, Expr, variables_in
from hybridcli.model.tracing import as_one_step
from hybridcli.solvers.problem.formulas import Evaluator
from hybridcli.solvers.problem.run_state import RunState
from hybridcli.solvers.problem.system import System, factors_of
from hybridcli.solvers.ssa.firing import Firing
from hybridcli.solvers.ssa.partial_propensities import Group, Member, group_channels

FLUCTUATION_WIDTH = 0.1  # of a count, in whole molecules: a count below 10 has none
_LARGEST_OFFSET = 8  # X − c is positive throughout any interval for c up to this
_ABUNDANT = 40  # molecules: such a count stays in its interval for many firings
_MOST_ROOTS = 24  # the top of the tree is searched linearly, which all lanes do at once
_NO_VARIABLE, _OWN_FORMULA = -1, -2  # in a table, in the place of a variable


def fluctuation_widths(system: System) -> list[float]:
    """Of each variable's interval, relative: none unless every propensity rises with it."""
    exact = set(range(system.size)) - set(system.counts)
    for rate, needs in zip(system.rates, system.needs, strict=False):
        is_mass_action = all(f.is_constant or f.op == "variable" for f in rate.args)
        if rate.op == "mul" and is_mass_action and all(map(_is_offset, needs.values())):
            continue
        product = rate.args[0] if rate.op == "max" and _is_offset(rate.args[1], 0) else rate
        exact |= variables_in(*(f for f in factors_of(product)[1] if not _rises(f)))
        exact |= variables_in(*needs.values())
        exact |= {i for i, need in needs.items() if not _is_offset(need)}
    return [0.0 if i in exact else FLUCTUATION_WIDTH for i in range(system.size)]


def _is_offset(node: Expr, largest: float = _LARGEST_OFFSET) -> bool:
    return node.op == "number" and 0 <= node.value <= largest


def _rises(factor: Expr) -> bool:
    if factor.op in ("sub", "pow") and _is_offset(factor.args[1]):
        factor = factor.args[0]
    return factor.op == "variable"


class RejectionSSA:
    """RSSA, with its upper bounds in binary trees.

    `weights` multiply the propensities, and have one more entry. Counts may then be fractional.
    """

    def __init__(self, state: RunState, weights: Array[Real] | None = None) -> None:
        system, program, self._weights = state.system, state.program, weights
        self._state, self._firing = state, Firing(state)
        groups = list(group_channels(system))
        group_of = {group.reactant: g for g, group in enumerate(groups)}
        if any(i not in group_of for i in range(system.size)):
            groups.append(Group(None, []))  # stands in for the variables that lead no group
        self._levels = (-(-len(groups) // _MOST_ROOTS) - 1).bit_length()
        self._roots = -(-len(groups) // 2**self._levels)
        self._first_root = 1 << (self._roots - 1).bit_length()
        self._leaves = self._first_root << self._levels
        self._sums = program.scratch(Real, 2 * self._leaves)
        self._before: list[Real] = []  # each root

        # A group's tree has node n at 2 * first + n, and its members are padded to a power of two.
        depths = [max(len(group.members) - 1, 0).bit_length() for group in groups]
        firsts = [0, *itertools.accumulate(2**depth for depth in depths)]
        self._partials = program.scratch(Real, 2 * firsts[-1] + 2 ** (max(depths) + 1))
        self._groups = Table(
            (_NO_VARIABLE if group.reactant is None else group.reactant, first, depth)
            for group, first, depth in zip(groups, firsts, depths, strict=False)
        )
        led = (group_of.get(i, len(groups) - 1) for i in range(system.size))
        self._led = Table((g, 2 * firsts[g] + 1) for g in led)
        self._tabulate_members(groups, depths)
        # Among abundant species even a leaf need not follow each firing, and takes the bound.
        starts = (system.network.variables[i].initial for i in system.counts)
        self._bounds_reactants = as_one_step(_are_abundant, *starts)
        self._widths = Table(
            (width, 0.0 if readers or self._bounds_reactants else math.inf)
            for width, readers in zip(fluctuation_widths(system), self._readers.lists, strict=True)
        )
        self._low, self._high = (program.scratch(Real, system.size) for _ in range(2))
        self._reactants = self._high if self._bounds_reactants else state.x
        self._chosen, self._rest = program.scratch(Int, 1), program.scratch(Real, 1)
        self._formula = program.scratch(Int, 1)

    def _tabulate_members(self, groups: list[Group], depths: list[int]) -> None:
        state, padding = self._state, Member(self._firing.nothing, ZERO)
        rows = []
        formulas: list[Expr] = []
        readers: list[list[tuple[int, int]]] = [[] for _ in range(state.system.size)]
        for g, (group, depth) in enumerate(zip(groups, depths, strict=True)):
            for j, member in enumerate(group.members + [padding] * (2**depth - len(group.members))):
                if member.factor.is_constant:
                    partner = _NO_VARIABLE if member.partner is None else member.partner
                    rows.append((member.channel, state.inputs.slot(member.factor), partner, 0))
                else:
                    rows.append(
                        (member.channel, state.inputs.slot(ZERO), _OWN_FORMULA, len(formulas))
                    )
                    formulas.append(member.factor)
                for i in member.reads:
                    readers[i].append((g, j))
        self._members, self._readers = Table(rows), Ragged(readers)
        self._formulas = state.formulas(formulas, tabled=True)

    @subroutine
    def prepare(self, time: Real) -> None:
        sums, partials = self._sums, self._partials
        for i in span(self._state.system.size):
            self._centre_interval(i)
        for g in span(len(self._groups)):
            reactant, first, depth = self._groups[Int.of(g)]
            size, base = Int.of(1) << depth, first * 2
            for j in span(size):
                partials[base + size + j] = self._partial(first + j, self._high, time)
            for done in span(size - 1):
                node = size - 1 - done
                partials[base + node] = partials[base + node * 2] + partials[base + node * 2 + 1]
            sums[g + self._leaves] = _count(self._reactants, reactant) * partials[base + 1]
        for done in span(self._leaves - self._first_root):
            parent = self._leaves - 1 - done
            sums[parent] = sums[parent * 2] + sums[parent * 2 + 1]

    def total(self, time: Real) -> Real:
        self.evaluator = Evaluator(self._state.inputs, self._state.x, time)
        roots = (self._sums[self._first_root + root] for root in range(self._roots))
        *self._before, total = itertools.accumulate(roots)
        return total

    def fire(self, target: Real, lanes: Mask, time: Real) -> None:
        state = self._state
        self._find_member(*self._find_group(target), lanes, time)
        if self._weights is not None:
            with (
                each_lane(lanes),
                when(self._firing.overdraws(self._chosen[0], state.x), rare=True),
            ):
                self._rest[0] = 0
        rejected = ~(self._rest[0] < 0)
        state.jumps.value -= where(rejected & lanes, 1.0, 0.0)  # the caller counts every draw
        with each_lane(lanes & ~rejected):
            chosen = self._chosen[0]
            self._firing.apply(chosen, state.x, time)
            for i in self._firing.changed(chosen):
                count = state.x[i]
                if not self._bounds_reactants:
                    self._renew_leaf(i)
                if self._bounds_reactants or any(self._readers.lists):
                    with when((count < self._low[i]) | (count > self._high[i]), rare=True):
                        self._move_interval(Int.of(i), time)

    def _find_group(self, target: Real) -> tuple[Int, Real]:
        node, passed = Int.of(self._first_root), Real.of(0)
        for before in self._before:
            node += (before <= target).to_int()
            passed = where(before <= target, before, passed)
        rest = target - passed
        for _ in range(self._levels):
            node, rest = _descend(self._sums[node * 2], node, rest)
        # Rounding can lead past the last group, which then stands in.
        g, last = node - self._leaves, len(self._groups) - 1
        return where(g > last, last, g), rest

    def _find_member(self, g: Int, target: Real, lanes: Mask, time: Real) -> None:
        """Leaves a negative rest if the channel fires.

        All lanes descend together, so that their cache misses overlap. Those that have arrived
        read on past their tree, for which there is room.
        """
        x = self._state.x
        reactant, first, depth = self._groups[g]
        size = Int.of(1) << depth
        bound = _count(self._reactants, reactant)
        node, rest = Var(Int.of(1)), Var(target / bound)
        with while_(lambda: node.value < size):
            left = self._partials[(first + node.value) * 2]
            node.value, rest.value = _descend(left, node.value, rest.value)
        channel, slot, partner, formula = self._members[first + node.value - size]
        self._chosen[0] = channel
        partial = self._state.inputs.array[slot] * _count(x, partner)
        if self._bounds_reactants:
            partial *= _count(x, reactant) / bound
        self._rest[0] = rest.value - self._weighted(channel, partial)
        if len(self._formulas):
            self._formula[0] = formula
            with each_lane(lanes & partner.equals(_OWN_FORMULA)):
                partial = self._formulas.one(self._formula[0], x, time)
                self._rest[0] -= self._weighted(self._chosen[0], partial)

    def _partial(self, member: Int, x: Array[Real], time: Real) -> Real:
        channel, slot, partner, formula = self._members[member]
        value = Var(self._state.inputs.array[slot] * _count(x, partner))
        if len(self._formulas):
            with when(partner.equals(_OWN_FORMULA)):
                value.value = self._formulas.one(formula, x, time)
        return self._weighted(channel, value.value)

    def _weighted(self, channel: Int, partial: Real) -> Real:
        if self._weights is None:
            return partial
        return where(self._weights[channel] > 0, partial * self._weights[channel], 0.0)

    def _renew_leaf(self, i: Index) -> None:
        g, top = self._led[i]
        self._set_leaf(g, self._reactants[i] * self._partials[top])

    def _set_leaf(self, g: Index, total: Real) -> None:
        node = g + self._leaves
        self._sums[node] = total
        for _ in range(self._levels):
            total, node = total + self._sums[node ^ 1], node >> 1
            self._sums[node] = total

    def _centre_interval(self, i: Index) -> None:
        value, (share, unread) = self._state.x[i], self._widths[i]
        width = maths.finite_or(maths.floor(value * share), 0.0) + unread
        self._low[i], self._high[i] = value - width, value + width

    @subroutine
    def _move_interval(self, i: Int, time: Real) -> None:
        self._centre_interval(i)
        if self._bounds_reactants:
            self._renew_leaf(i)
        for g, j in self._readers[i]:
            reactant, first, depth = self._groups[g]
            node, base = Var((Int.of(1) << depth) + j), first * 2
            total = Var(self._partial(first + j, self._high, time))
            self._partials[base + node.value] = total.value
            for _ in span(depth):
                total.value += self._partials[base + (node.value ^ 1)]
                node.value >>= 1
                self._partials[base + node.value] = total.value
            self._set_leaf(g, _count(self._reactants, reactant) * total.value)


def _are_abundant(*counts: float) -> bool:
    return 2 * sum(count >= _ABUNDANT for count in counts) > len(counts)


def _descend(left: Real, node: Int, rest: Real) -> tuple[Int, Real]:
    goes_right = left <= rest
    return node * 2 + goes_right.to_int(), rest - where(goes_right, left, 0.0)


def _count(x: Array[Real], i: Int) -> Real:
    """1 in the place of a variable that is not there."""
    return where(i < 0, 1.0, x[where(i < 0, 0, i)])
