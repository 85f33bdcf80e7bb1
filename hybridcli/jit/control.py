"""Branches, loops and subroutines."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar, cast

from hybridcli.jit.emitter import Function, begin_block, call, do, emit, function, module
from hybridcli.jit.memory import Array, Var
from hybridcli.jit.values import Int, Lanes, Mask, V, Value, acting_on, active, current_lanes

P = ParamSpec("P")
R = TypeVar("R")

# Longer loops are not unrolled: compile time grows with code size, and speed does not.
_LONGEST_UNROLLED_SPAN = 4
_SIDE_BY_SIDE = 4


@contextmanager
def _branch(condition: Mask, repeat_from: str | None = None, rare: bool = False) -> Iterator[None]:
    lanes, condition = current_lanes(), Mask.of(condition)
    inside, after = function().name(), function().name()
    if condition.width > 1:
        mask = condition if lanes.mask is None else condition & lanes.mask
        lanes, condition = Lanes(lanes.width, mask), mask.in_any_lane()
    do(f"br {condition.typed}, label %{inside}, label %{after}{', !prof !0' if rare else ''}")
    begin_block(inside)
    with acting_on(lanes):
        yield
    do(f"br label %{repeat_from or after}")
    begin_block(after)


@contextmanager
def when(condition: Mask, rare: bool = False) -> Iterator[None]:
    """Run the body in the lanes that meet the condition, and skip it if none does."""
    with _branch(condition, rare=rare):
        yield


def either(condition: Mask) -> Iterator[bool]:
    """Yield True for the lanes that meet the condition, then False for the others."""
    for case, lanes in ((True, condition), (False, ~condition)):
        with when(lanes):
            yield case


@contextmanager
def while_(condition: Callable[[], Mask]) -> Iterator[None]:
    """Repeat the body in the lanes that meet the condition, until none does."""
    head = function().name()
    do(f"br label %{head}")
    begin_block(head)
    with _branch(condition(), repeat_from=head):
        yield


def cases(selector: Int, count: int) -> Iterator[int]:
    """Yield 0 to `count` − 1, each inside the branch for that value of a shared selector."""
    after, *labels = (function().name() for _ in range(count + 1))
    targets = " ".join(f"i64 {case}, label %{label}" for case, label in enumerate(labels))
    do(f"switch {selector.typed}, label %{after} [{targets}]")
    for case, label in enumerate(labels):
        begin_block(label)
        yield case
        do(f"br label %{after}")
    begin_block(after)


def span(stop: Int | int, start: Int | int = 0) -> Iterator[Int | int]:
    """A `for` loop over a range that all lanes share."""
    if isinstance(stop, int) and isinstance(start, int) and stop - start <= _LONGEST_UNROLLED_SPAN:
        yield from range(start, stop)
        return
    index = Var(Int.of(start), shared=True)
    with while_(lambda: index.value < stop):
        yield index.value
        index.value += 1


@contextmanager
def each_lane(condition: Mask | bool = True) -> Iterator[None]:
    """Run the body as scalar code, once for each active lane that meets the condition."""
    if current_lanes().width == 1:
        with when(Mask.of(condition)):
            yield
        return
    waiting = Var(Mask.of(condition).as_bit_set(), shared=True)
    with while_(lambda: waiting.value > 0):
        lanes = waiting.value
        waiting.value = lanes & (lanes - 1)
        lane = Int(call("i64", "llvm.cttz.i64", ("i64", lanes.ref), ("i1", "true")), 1)
        with acting_on(Lanes(1, lane=lane)):
            yield


@contextmanager
def side_by_side(array: Array[V], count: int) -> Iterator[tuple[Array[V], int]]:
    """For elementwise work on `count` entries: a program of one lane takes several at once.

    Yields the array as the body must see it, and the number of entries that it then has.
    """
    if array.lanes > 1 or count % _SIDE_BY_SIDE:
        yield array, count
        return
    with acting_on(Lanes(_SIDE_BY_SIDE)):
        yield dataclasses.replace(array, lanes=_SIDE_BY_SIDE), count // _SIDE_BY_SIDE


def subroutine(body: Callable[P, R]) -> Callable[P, R]:
    """Compile a function once, however often it is called.

    Values and arrays are its run-time arguments, and it returns nothing, a value or a tuple of
    values. Any other argument selects a separate copy. An array that it writes to must reach it
    in only one way: through one argument, or by name.
    """

    @functools.wraps(body)
    def invoke(*positional: P.args, **keywords: P.kwargs) -> R:
        current, unit = current_lanes(), module()
        context = active() if current.width > 1 else current.lane
        args = [_as_argument(arg) for arg in (*positional, *keywords.values())]
        if isinstance(context, Mask):
            context = Mask.of(context, current.width)
        key = (body, type(context), tuple(keywords), *map(_signature, args))
        if key not in unit.subroutines:
            _define(key, body, [context, *args], list(keywords))
        name, results = unit.subroutines[key]
        passed = [f"ptr {pointer}" for pointer in unit.pointers]
        for arg in (context, *args):
            if isinstance(arg, Value | Array):
                passed.append(arg.typed if isinstance(arg, Value) else f"ptr {_start_of(arg)}")
        struct = _struct(results)
        packed = emit(f"call fastcc {struct} @{name}({', '.join(passed)})")
        values = [
            kind(emit(f"extractvalue {struct} {packed}, {i}"), width)
            for i, (kind, width) in enumerate(results)
        ]
        return cast(R, tuple(values) if len(values) > 1 else values[0] if values else None)

    return invoke


def _as_argument(arg: Any) -> Any:
    if not isinstance(arg, Value):
        return arg
    # An integer that all lanes share stays shared, so that it can serve as an index.
    return type(arg).of(arg, 1 if isinstance(arg, Int) else current_lanes().width)


def _signature(arg: Any) -> Any:
    if isinstance(arg, Array):
        return arg.kind, arg.shared, arg.masked
    return (type(arg), arg.width) if isinstance(arg, Value) else arg


def _start_of(array: Array[Any]) -> str:
    return emit(f"getelementptr inbounds i64, ptr {array.pointer}, i64 {array.offset}")


def _struct(results: list[tuple[Any, int]]) -> str:
    return "{" + ", ".join(kind.type_at(width) for kind, width in results) + "}"


def _define(key: Any, body: Callable[..., Any], args: list[Any], keywords: list[str]) -> None:
    """The last of `args` are passed under the names in `keywords`."""
    unit = module()
    caller = unit.function
    parameters = [f"ptr {pointer}" for pointer in unit.pointers]
    inner = []
    for position, arg in enumerate(args):
        ref = f"%p{position}"
        if isinstance(arg, Value):
            arg = type(arg)(ref, arg.width)
            parameters.append(arg.typed)
        elif isinstance(arg, Array):
            arg = dataclasses.replace(arg, pointer=ref, offset=0)
            parameters.append(f"ptr noalias {ref}")
        inner.append(arg)
    context, *inner = inner
    unit.function = Function()
    lanes = Lanes(
        current_lanes().width,
        mask=context if isinstance(context, Mask) else None,
        lane=context if isinstance(context, Int) else None,
    )
    unnamed = len(inner) - len(keywords)
    with acting_on(lanes):
        returned = body(*inner[:unnamed], **dict(zip(keywords, inner[unnamed:], strict=True)))
    values = returned if isinstance(returned, tuple) else () if returned is None else (returned,)
    results: list[tuple[type, int]] = [(type(value), value.width) for value in values]
    struct, packed = _struct(results), "poison"
    for i, value in enumerate(values):
        packed = emit(f"insertvalue {struct} {packed}, {value.typed}, {i}")
    do(f"ret {struct} {packed}")
    name = f"{body.__qualname__}.{len(unit.subroutines)}".replace("<locals>", "")
    header = f"define internal fastcc {struct} @{name}({', '.join(parameters)})"
    unit.definitions[name] = unit.function.text(header)
    unit.subroutines[key] = name, results
    unit.function = caller
