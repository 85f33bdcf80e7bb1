"""Expressions as lane code."""

import enum
import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from hybridcli.jit import Array, Index, Int, Mask, Real, Table, Var, cases, maths, where
from hybridcli.jit.distributions import sample
from hybridcli.jit.random import Stream
from hybridcli.jit.values import intrinsic
from hybridcli.model.expression import Expr, apply, captured, draw, fold, walk, with_args
from hybridcli.model.operations import DRAWS
from hybridcli.solvers.problem.inputs import Inputs
from hybridcli.solvers.problem.memo import memoised
from hybridcli.solvers.problem.table_rows import find_row

Values: TypeAlias = Array[Real] | Sequence[Real] | Mapping[int, Real]
# An expression in prefix order, without the identity of its variables and constants.
_Shape: TypeAlias = tuple[object, ...]

# Past this many expressions, those of one shape share one piece of code and a table.
_MOST_UNROLLED = 96
_LARGEST_SHAPE = 32
_SMALLEST_GROUP = 3

_ON_NUMBERS: dict[str, Callable[..., Any]] = {
    "add": lambda *args: functools.reduce(operator.add, args),
    "mul": lambda *args: functools.reduce(operator.mul, args),
    "min": lambda *args: _extreme(maths.minimum, args),
    "max": lambda *args: _extreme(maths.maximum, args),
    "sub": operator.sub,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "lt": operator.lt,
    "le": operator.le,
    "eq": Real.equals,
    "sqrt": maths.sqrt,
    "floor": maths.floor,
    "round": maths.nearest_whole,
    "ceil": functools.partial(intrinsic, "ceil"),
    "trunc": functools.partial(intrinsic, "trunc"),
}
_ON_CONDITIONS = {"and": operator.and_, "or": operator.or_, "xor": operator.xor}
_C_NAMES = {"gamma": "tgamma", "rem": "fmod"}
# A number is compiled in where it is this operand of these operations.
_KEPT_OPERAND = {"pow": 1, "if": 2, "max": 1}


def _extreme(choose: Callable[..., Real], args: Sequence[Real]) -> Real:
    result = args[0]
    for arg in args[1:]:
        result = choose(result, arg)
        if not arg.is_literal:
            result = where(arg.equals(arg), result, arg)  # a NaN must not go unnoticed
    return result


def as_number(value: Real | Mask) -> Real:
    return where(value, 1.0, 0.0) if isinstance(value, Mask) else value


def as_condition(value: Real | Mask) -> Mask:
    return value if isinstance(value, Mask) else ~value.equals(0)


def calls_function(node: Expr) -> bool:
    """Whether a run must compute an exponential or a logarithm for it, as for most powers."""
    if node.op == "pow" and node.args[1].op == "number":
        return not (node.is_constant or maths.is_cheap_exponent(node.args[1].value))
    return node.op in ("pow", "exp", "log") and not node.is_constant


class Evaluator:
    """Evaluates expressions at one state and time. Shared subexpressions are computed once.

    What it has computed is reused, so it must not outlive the branch that first used it. One that
    `memoises` also reuses costly functions from the last time that its code ran.
    """

    def __init__(
        self,
        inputs: Inputs,
        x: Values,
        time: Real,
        captured: Values = (),
        stream: Stream | None = None,
        memoises: bool = False,
    ) -> None:
        self.inputs, self.x, self.time = inputs, x, time
        self._captured, self._stream, self._memoises = captured, stream, memoises
        self._known: dict[Expr, Real | Mask] = {}

    def number(self, expression: Expr) -> Real:
        return as_number(self._evaluate(expression))

    def condition(self, expression: Expr) -> Mask:
        return as_condition(self._evaluate(expression))

    def _evaluate(self, root: Expr) -> Real | Mask:
        for node in walk([root], stop=lambda node: node.is_constant or node in self._known):
            if node.is_constant and node not in self._known:
                self._known[node] = (
                    Real.of(node.value)
                    if node.op == "number"
                    else self.inputs.array[self.inputs.slot(node)]
                )
        return fold([root], self._visit, self._known)[0]

    def _visit(self, node: Expr, args: list[Real | Mask]) -> Real | Mask:
        match node.op:
            case "variable":
                return self.x[node.index]
            case "captured":
                return self._captured[node.index]
            case "time":
                return self.time
            case "not":
                return ~as_condition(args[0])
            case "and" | "or" | "xor":
                return functools.reduce(_ON_CONDITIONS[node.op], map(as_condition, args))
            case "if":
                return where(as_condition(args[0]), as_number(args[1]), as_number(args[2]))
        numbers = [as_number(arg) for arg in args]
        if node.op in _ON_NUMBERS:
            return _ON_NUMBERS[node.op](*numbers)  # type: ignore[no-any-return]
        if node.op == "row":
            return find_row(self.inputs, node.column, numbers[0])
        if node.op == "entry":
            return self.inputs.column(node.column)[numbers[0].to_int()]
        if node.op == "pow":
            exponent = node.args[1].value if node.args[1].op == "number" else numbers[1]
            power = functools.partial(maths.power, numbers[0], exponent)
            return power() if maths.is_cheap_exponent(exponent) else self._call(power, numbers)
        if node.op == "draw_geometric":
            return self.number(_by_exponential(node))
        if node.op in DRAWS:
            assert self._stream is not None, "what holds continuously cannot draw"
            count = DRAWS[node.op]
            low, high = numbers[count:] or (Real.of(-math.inf), Real.of(math.inf))
            return sample(self._stream, node.op.removeprefix("draw_"), low, high, *numbers[:count])
        name = _C_NAMES.get(node.op, node.op)
        return self._call(functools.partial(maths.by_name, name, *numbers), numbers)

    def _call(self, function: Callable[[], Real], operands: Sequence[Real]) -> Real:
        return memoised(self.inputs.program, function, operands) if self._memoises else function()


def _by_exponential(geometric: Expr) -> Expr:
    """It is the whole part of an exponential number."""
    mean, *bounds = geometric.args
    if bounds:
        bounds = [apply("ceil", bounds[0]), apply("floor", bounds[1]) + 1]
    rate = apply("log", 1 + 1 / mean)
    return apply("floor", draw("draw_exponential", geometric.index, rate, *bounds))


class _Source(enum.Enum):
    """Where a leaf of an expression gets its value."""

    INPUTS = enum.auto()
    VARIABLES = enum.auto()
    CAPTURED = enum.auto()

    @classmethod
    def of(cls, leaf: Expr) -> "_Source":
        if leaf.is_constant:
            return cls.INPUTS
        return cls.VARIABLES if leaf.op == "variable" else cls.CAPTURED


class Formulas:
    """A list of expressions, compiled in a size that stays small however long the list is.

    `captured` holds the values that their `captured(i)` nodes read.
    """

    def __init__(
        self,
        inputs: Inputs,
        expressions: Iterable[Expr],
        tabled: bool = False,
        captured: Values = (),
    ) -> None:
        self._inputs, self._captured = inputs, captured
        self.expressions = list(expressions)
        self._singles: list[int] = []
        groups: dict[_Shape, list[tuple[int, ...]]] = {}
        tabled = tabled or len(self.expressions) > _MOST_UNROLLED
        slot = inputs.slot
        for k, expression in enumerate(self.expressions):
            leaves: dict[Expr, int] = {}
            if tabled and (shape := _shape(expression, leaves)):
                row = (k, *[slot(leaf) if leaf.is_constant else leaf.index for leaf in leaves])
                groups.setdefault(shape, []).append(row)
            else:
                self._singles.append(k)
        self._groups = []
        for rows in groups.values():
            if len(rows) < _SMALLEST_GROUP:
                self._singles.extend(row[0] for row in rows)
            else:
                self._groups.append((*_template(self.expressions[rows[0][0]]), Table(rows)))

    def __len__(self) -> int:
        return len(self.expressions)

    def at(
        self, x: Array[Real], time: Real, memoises: bool = False
    ) -> Iterator[tuple[Index, Real]]:
        """Each expression's position and value, in no particular order."""
        evaluator = Evaluator(self._inputs, x, time, self._captured, memoises=memoises)
        for k in self._singles:
            yield k, evaluator.number(self.expressions[k])
        for shape, sources, table in self._groups:
            for k, *slots in table:
                yield k, self._filled(shape, sources, slots, x, time)

    def one(self, k: Int, x: Array[Real], time: Real) -> Real:
        """The value of an expression that is chosen at run time."""
        places = {single: (case, 0) for case, single in enumerate(self._singles)}
        for case, (_, _, table) in enumerate(self._groups, len(self._singles)):
            places.update({row[0]: (case, position) for position, row in enumerate(table.rows)})
        chosen, position = Table(place for _, place in sorted(places.items()))[k]
        value = Var(Real.of(0))
        for case in cases(chosen, len(self._singles) + len(self._groups)):
            if case < len(self._singles):
                single = self.expressions[self._singles[case]]
                value.value = Evaluator(self._inputs, x, time, self._captured).number(single)
            else:
                shape, sources, table = self._groups[case - len(self._singles)]
                value.value = self._filled(shape, sources, table[position][1:], x, time)
        return value.value

    def _filled(
        self, shape: Expr, sources: Sequence[_Source], slots: Sequence[Index], x: Any, time: Real
    ) -> Real:
        arrays = {
            _Source.INPUTS: self._inputs.array,
            _Source.VARIABLES: x,
            _Source.CAPTURED: self._captured,
        }
        leaves = [arrays[source][slot] for source, slot in zip(sources, slots, strict=True)]
        return Evaluator(self._inputs, x, time, leaves).number(shape)


def _shape(root: Expr, leaves: dict[Expr, int]) -> _Shape:
    """Empty for a large expression. Its variables and constants are numbered in `leaves`."""
    shape: list[object] = []
    pending: list[Expr | None] = [root]  # None stands for a number that is kept
    room = _LARGEST_SHAPE - 1
    while pending:
        node = pending.pop()
        if node is None:
            continue
        if node.is_constant:
            shape.append(leaves.setdefault(node, len(leaves)))
        elif node.op in ("variable", "captured"):
            shape += node.op, leaves.setdefault(node, len(leaves))
        else:
            args, kept = node.args, _kept_operand(node)
            if (room := room - len(args) + bool(kept)) < 0:
                return ()
            shape += node.op, node.index, len(args), kept
            pending += args[::-1]
            if kept:
                pending[-1 - _KEPT_OPERAND[node.op]] = None
    return tuple(shape)


def _kept_operand(node: Expr) -> Expr | None:
    position = _KEPT_OPERAND.get(node.op)
    return node.args[position] if position and node.args[position].op == "number" else None


def _template(example: Expr) -> tuple[Expr, list[_Source]]:
    """The expression with `captured(i)` for leaf i of its shape, and the source of each leaf."""
    leaves: dict[Expr, int] = {}
    _shape(example, leaves)

    def with_placeholders(node: Expr) -> Expr:
        if node in leaves:
            return captured(leaves[node])
        kept = _KEPT_OPERAND[node.op] if _kept_operand(node) else None
        args = [arg if i == kept else with_placeholders(arg) for i, arg in enumerate(node.args)]
        return with_args(node, args)

    return with_placeholders(example), [_Source.of(leaf) for leaf in leaves]
