"""Expression trees.

Nodes are interned, so equal expressions are one object: comparison is identity, and a shared
subexpression is stored, differentiated and compiled once. No traversal recurses.

Every value is a float. A condition is 1 or 0, and any value but 0 counts as true.
"""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeVar

from hybridcli.model.operations import DRAWS, OPERATIONS

T = TypeVar("T")

_interned: weakref.WeakValueDictionary[tuple[object, ...], Expr] = weakref.WeakValueDictionary()
_interning = threading.Lock()


class Expr:
    """One node. Build it with the functions of this module or with arithmetic operators."""

    __slots__ = ("__weakref__", "args", "index", "kinds", "op", "value")

    op: str
    args: tuple[Expr, ...]
    value: float  # of a number
    index: int  # of a variable, parameter or captured value; the call site of a draw
    kinds: frozenset[str]  # which of variable, parameter, time, captured and draw occur in it

    def __add__(self, other: Expr | float) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Expr:
        return apply("mul", other, self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Expr | float) -> Expr:
        return apply("pow", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __repr__(self) -> str:
        if self.op == "number":
            return repr(self.value)
        return f"<{self.op} of {len(self.args)}>" if self.args else f"{self.op}[{self.index}]"

    @property
    def is_constant(self) -> bool:
        """Whether the parameters alone decide its value."""
        return self.kinds <= {"parameter"}


def _node(op: str, args: tuple[Expr, ...] = (), value: float = 0.0, index: int = 0) -> Expr:
    key = (op, value.hex(), index, *map(id, args))
    with _interning:
        node = _interned.get(key)
        if node is None:
            node = _interned[key] = Expr()
            node.op, node.args, node.value, node.index = op, args, value, index
            own = ["draw"] if op in DRAWS else [] if args or op == "number" else [op]
            node.kinds = frozenset(own).union(*(arg.kinds for arg in args))
    return node


def number(value: float) -> Expr:
    return _node("number", value=float(value))


def variable(index: int) -> Expr:
    """The current value of `Network.variables[index]`."""
    return _node("variable", index=index)


def parameter(index: int) -> Expr:
    """The value of `Network.parameters[index]`."""
    return _node("parameter", index=index)


def captured(index: int) -> Expr:
    """Inside an event's assignments: what `Event.values[index]` came to."""
    return _node("captured", index=index)


TIME = _node("time")
ZERO = number(0)
ONE = number(1)


def as_expr(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else number(value)


def draw(distribution: str, site: int, *args: Expr | float) -> Expr:
    """A random number; see `DRAWS`. Nodes with different `site`s are independent."""
    return _node(distribution, tuple(map(as_expr, args)), index=site)


def apply(op: str, *operands: Expr | float) -> Expr:
    """An operation of `OPERATIONS`, simplified only in ways that cannot change its value."""
    args = tuple(map(as_expr, operands))
    operation = OPERATIONS[op]
    if op in ("add", "mul"):
        neutral = ZERO if op == "add" else ONE
        args = tuple(arg for arg in args if arg is not neutral) or (neutral,)
    if len(args) == 1 and op in ("add", "mul", "min", "max"):
        return args[0]
    if all(arg.op == "number" for arg in args):
        return number(operation(*(arg.value for arg in args)))
    if (op in ("div", "pow") and args[1] is ONE) or (op == "sub" and args[1] is ZERO):
        return args[0]
    if op == "if" and args[0].op == "number":
        return args[1] if args[0].value != 0 else args[2]
    return _node(op, args)


def with_args(node: Expr, args: Iterable[Expr]) -> Expr:
    """The same operation on other operands."""
    if node.op in DRAWS:
        return draw(node.op, node.index, *args)
    return apply(node.op, *args) if node.args else node


def walk(roots: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> Iterator[Expr]:
    """Each distinct node once, operands first. The operands of a `stop` node are left out."""
    seen: set[Expr] = set()
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, expanded = pending.pop()
        if expanded:
            yield node
        elif node not in seen:
            seen.add(node)
            pending.append((node, True))
            if stop is None or not stop(node):
                pending.extend((arg, False) for arg in reversed(node.args))


def fold(
    roots: Iterable[Expr], visit: Callable[[Expr, list[T]], T], known: dict[Expr, T] | None = None
) -> list[T]:
    """`visit(node, results of its operands)` for each root. `known` is read and extended."""
    roots = list(roots)
    results = {} if known is None else known
    for node in walk(roots, stop=results.__contains__):
        if node not in results:
            results[node] = visit(node, [results[arg] for arg in node.args])
    return [results[root] for root in roots]


def substitute(roots: Iterable[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    return fold(roots, with_args, dict(replacements))


def variables_in(*roots: Expr) -> set[int]:
    nodes = walk(roots, stop=lambda node: "variable" not in node.kinds)
    return {node.index for node in nodes if node.op == "variable"}
