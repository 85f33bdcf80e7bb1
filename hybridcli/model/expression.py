"""Expression trees.

Nodes are interned, so equal expressions are one object: comparison is identity, and a shared
subexpression is stored, differentiated and compiled once. No traversal recurses.

Every value is a float. A condition is 1 or 0, and any value but 0 counts as true.
"""

from __future__ import annotations

import functools
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from hybridcli.model.columns import LOOKUPS, Column
from hybridcli.model.operations import DRAWS, OPERATIONS, Operation

T = TypeVar("T")

# Not a WeakValueDictionary, whose methods would take a fifth of a large network's set-up.
_interned: dict[tuple[object, ...], _Entry] = {}
_interning = threading.Lock()
_dead: list[Any] = []  # a node may die at any moment, so its entry is removed later
_bury = _dead.append


class _Entry(weakref.ref["Expr"]):
    """A node in the table of all nodes."""

    __slots__ = ("key",)
    key: tuple[object, ...]


class Expr:
    """One node. Build it with the functions of this module or with arithmetic operators."""

    __slots__ = ("__weakref__", "args", "column", "index", "is_constant", "kinds", "op", "value")

    op: str
    args: tuple[Expr, ...]
    value: float  # of a number
    index: int  # of a variable, parameter or captured value; the call site of a draw
    column: Column  # of a lookup
    kinds: frozenset[str]  # which of variable, parameter, time, captured and draw occur in it
    is_constant: bool  # whether the parameters alone decide its value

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


def _node(op: str, args: tuple[Expr, ...] = (), value: float = 0.0, index: int = 0) -> Expr:
    key = (op, index, *map(id, args)) if args else (op, index, value.hex())
    if (entry := _interned.get(key)) and (node := entry()):
        return node
    with _interning:
        entry = _interned.get(key)
        if entry is None or (node := entry()) is None:
            node = Expr()
            node.op, node.args, node.value, node.index = op, args, value, index
            node.kinds, node.is_constant = _kinds(op, *[arg.kinds for arg in args])
            _interned[key] = new = _Entry(node, _bury)
            new.key = key
            while _dead:
                gone = _dead.pop()
                if _interned.get(place := gone.key) is gone:
                    del _interned[place]
    return node


@functools.lru_cache(maxsize=1024)
def _kinds(op: str, *inner: frozenset[str]) -> tuple[frozenset[str], bool]:
    own = ["draw"] if op in DRAWS else [] if inner or op == "number" else [op]
    kinds = frozenset(own).union(*inner)
    return kinds, kinds <= {"parameter"}


def number(value: float) -> Expr:
    value = float(value)
    return _COMMON.get(value.hex()) or _node("number", value=value)


@functools.lru_cache(maxsize=2**14)
def variable(index: int) -> Expr:
    """The current value of `Network.variables[index]`."""
    return _node("variable", index=index)


def parameter(index: int) -> Expr:
    """The value of `Network.parameters[index]`."""
    return _node("parameter", index=index)


def captured(index: int) -> Expr:
    """Inside an event's assignments: what `Event.values[index]` came to."""
    return _node("captured", index=index)


_COMMON = {value.hex(): _node("number", value=value) for value in map(float, range(-2, 5))}
TIME = _node("time")
ZERO = number(0)
ONE = number(1)


def as_expr(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else number(value)


def draw(distribution: str, site: int, *args: Expr | float) -> Expr:
    """A random number; see `DRAWS`. Nodes with different `site`s are independent."""
    return _node(distribution, tuple(map(as_expr, args)), index=site)


def lookup(op: str, column: Column, operand: Expr) -> Expr:
    """An operation of `LOOKUPS`."""
    if operand.op == "number":
        return number(LOOKUPS[op](column, operand.value))
    node = _node(op, (operand,), index=column.digest)
    node.column = column
    return node


def operation_of(node: Expr) -> Operation | None:
    """None for a leaf or a draw."""
    if node.op in LOOKUPS:
        return functools.partial(LOOKUPS[node.op], node.column)
    return OPERATIONS.get(node.op)


def apply(op: str, *operands: Expr | float) -> Expr:
    """An operation of `OPERATIONS`, simplified only in ways that cannot change its value."""
    args = [arg if isinstance(arg, Expr) else number(arg) for arg in operands]
    operation = OPERATIONS[op]
    if op in ("add", "mul"):
        neutral = ZERO if op == "add" else ONE
        if neutral in args or not args:
            args = [arg for arg in args if arg is not neutral] or [neutral]
    if len(args) == 1 and op in ("add", "mul", "min", "max"):
        return args[0]
    for arg in args:
        if arg.op != "number":
            break
    else:
        return number(operation(*[arg.value for arg in args]))
    if (op in ("div", "pow") and args[1] is ONE) or (op == "sub" and args[1] is ZERO):
        return args[0]
    if op == "if" and args[0].op == "number":
        return args[1] if args[0].value != 0 else args[2]
    return _node(op, tuple(args))


def with_args(node: Expr, args: Iterable[Expr]) -> Expr:
    """The same operation on other operands."""
    if node.op in DRAWS:
        return draw(node.op, node.index, *args)
    if node.op in LOOKUPS:
        return lookup(node.op, node.column, *args)
    return apply(node.op, *args) if node.args else node


def walk(roots: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> Iterator[Expr]:
    """Each distinct node once, operands first. The operands of a `stop` node are left out."""
    seen: set[Expr] = set()
    path: list[tuple[Expr, Iterator[Expr]]] = []  # open nodes, each with its siblings to come
    operands = iter(list(roots))
    while True:
        for node in operands:
            if node in seen:
                continue
            seen.add(node)
            if node.args and not (stop and stop(node)):
                path.append((node, operands))
                operands = iter(node.args)
                break
            yield node
        else:
            if not path:
                return
            node, operands = path.pop()
            yield node


def fold(
    roots: Iterable[Expr], visit: Callable[[Expr, list[T]], T], known: dict[Expr, T] | None = None
) -> list[T]:
    """`visit(node, results of its operands)` for each root. `known` is read and extended."""
    roots = list(roots)
    results = {} if known is None else known
    path: list[tuple[Expr, Iterator[Expr]]] = []  # as in `walk`
    operands = iter(roots)
    while True:
        for node in operands:
            if node not in results:
                path.append((node, operands))
                operands = iter(node.args)
                break
        else:
            if not path:
                break
            node, operands = path.pop()
            results[node] = visit(node, [results[arg] for arg in node.args])
    return [results[root] for root in roots]


def substitute(roots: Iterable[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    return fold(roots, with_args, dict(replacements))


def variables_in(*roots: Expr) -> set[int]:
    found, seen, pending = set(), set(), list(roots)
    for node in pending:
        if node.op == "variable":
            found.add(node.index)
        elif "variable" in node.kinds and node not in seen:
            seen.add(node)
            pending += node.args
    return found
