"""libsbml's formulas to expressions, with calls of function definitions expanded."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import libsbml

from hybridcli.errors import InputError, UnsupportedModelError
from hybridcli.model.expression import ZERO, Expr, apply, draw, number
from hybridcli.model.operations import DRAWS
from hybridcli.sbml import limits
from hybridcli.sbml.document import SymbolTable, time_derivative
from hybridcli.sbml.reading.operators import OPERATORS

_FAMILIES = ("", "FUNCTION_", "LOGICAL_", "RELATIONAL_", "CONSTANT_", "NAME_", "DISTRIB_FUNCTION_")
_KINDS: dict[int, str] = {
    getattr(libsbml, constant): kind
    for kind in (*OPERATORS, *DRAWS, "name", "function", "delay", "rate_of")
    for family in _FAMILIES
    if hasattr(libsbml, constant := f"AST_{family}{kind.removeprefix('draw_').upper()}")
}


Arguments = tuple[Expr, ...]
# A function that stands for one of MathML's own: from its arguments, that one's kind and operands.
Builtin = Callable[[Arguments], tuple[str, Arguments]]
Predefined = Callable[[str, Arguments], Expr | None]


class Step(NamedTuple):
    """One step of a formula in postfix order."""

    kind: str
    operands: int = 0
    name: str = ""
    value: float = 0.0


class _Function(NamedTuple):
    """A function definition."""

    arguments: tuple[str, ...]
    body: list[Step]


class _Frame(NamedTuple):
    """A formula or a function call that is being translated."""

    steps: Iterator[Step]
    bindings: Mapping[str, Expr]
    call: tuple[str, tuple[Expr, ...]] | None = None
    draws_before: int = 0


class Translator:
    """Translates the formulas of one model. `look_up` gives the leaf of a global id."""

    def __init__(self, symbols: SymbolTable, look_up: Callable[[str], Expr]) -> None:
        self._symbols = symbols
        self._derivative: Callable[[Expr], Expr] = partial(time_derivative, symbols)
        self._look_up = look_up
        self._functions: dict[str, _Function] = {}
        self._builtins: dict[str, Builtin] = {}
        self.drawing: list[str] = []  # the functions that were called and stood for draws
        self._expanded: dict[tuple[str, tuple[Expr, ...]], Expr] = {}
        self._expansion = 0
        self._most_expansion = 0
        self._draws = 0

    def define(self, name: str, function: Any) -> None:
        if function.getBody() is not None:
            count = function.getNumArguments()
            arguments = tuple(function.getArgument(i).getName() for i in range(count))
            self._functions[name] = _Function(arguments, _postfix(function.getBody()))

    def define_as(self, name: str, builtin: Builtin) -> None:
        self._builtins[name] = builtin

    def copy(
        self, look_up: Callable[[str], Expr], rate_of: Callable[[Expr], Expr] | None = None
    ) -> "Translator":
        """With the same functions, and with draws that are independent of those so far."""
        other = Translator(self._symbols, look_up)
        other._functions, other._builtins = self._functions, self._builtins
        other._draws, other._derivative = self._draws, rate_of or self._derivative
        return other

    def knows(self, function: str) -> bool:
        return function in self._builtins or function in self._functions

    def translate(
        self, formula: Any, local: Mapping[str, Expr], predefined: Predefined = lambda *_: None
    ) -> Expr:
        return self.run(_postfix(formula), local, predefined)

    def run(
        self, steps: list[Step], local: Mapping[str, Expr], predefined: Predefined = lambda *_: None
    ) -> Expr:
        stack: list[Expr] = []
        frames = [_Frame(iter(steps), local)]
        calling: set[str] = set()
        self._most_expansion = min(
            self._expansion + limits.FORMULA_EXPANSION, limits.MODEL_EXPANSION
        )
        while frames:
            frame = frames[-1]
            step = next(frame.steps, None)
            if step is None:
                frames.pop()
                if frame.call:
                    calling.remove(frame.call[0])
                    if frame.draws_before == self._draws:  # each call draws anew
                        self._expanded[frame.call] = stack[-1]
                continue
            args = tuple(stack[len(stack) - step.operands :])
            del stack[len(stack) - step.operands :]
            if step.kind != "function":
                stack.append(self._apply(step, args, frame.bindings))
            elif step.name in self._builtins:
                kind, args = self._builtins[step.name](args)
                stack.append(self._apply(Step(kind), args, {}))
                self.drawing += [step.name] if kind in DRAWS else []
            elif law := predefined(step.name, args):
                stack.append(law)
            elif (step.name, args) in self._expanded:
                stack.append(self._expanded[step.name, args])
            else:
                frames.append(self._call(step.name, args, calling))
        return stack[0]

    def _call(self, name: str, args: tuple[Expr, ...], calling: set[str]) -> _Frame:
        if name not in self._functions:
            raise InputError(f"it calls '{name}', which the model does not define. Define it.")
        if name in calling:
            raise InputError(f"the function '{name}' calls itself, which SBML forbids. Unroll it.")
        arguments, body = self._functions[name]
        _check_count(name, len(args), len(args) == len(arguments))
        self._expansion += len(body)
        if self._expansion > self._most_expansion:
            raise InputError(
                f"function calls expand to over the limit of {limits.FORMULA_EXPANSION:,} "
                f"operations in a formula or {limits.MODEL_EXPANSION:,} in all. Nest fewer calls."
            )
        calling.add(name)
        bindings = dict(zip(arguments, args, strict=True))
        return _Frame(iter(body), bindings, (name, args), self._draws)

    def _apply(self, step: Step, args: tuple[Expr, ...], bindings: Mapping[str, Expr]) -> Expr:
        kind = step.kind
        if kind == "number":
            return number(step.value)
        if kind == "name":
            return bindings.get(step.name) or self._look_up(step.name)
        if kind in OPERATORS:
            build, fewest, most = OPERATORS[kind]
            _check_count(kind, len(args), fewest <= len(args) <= most)
            return build(*args)
        if kind == "modulo":
            return args[0] - args[1] * apply("trunc", args[0] / args[1])
        if kind == "chain":  # of comparisons, which the step names
            pairs = zip(step.name.split(), itertools.pairwise(args), strict=True)
            links = [OPERATORS[relation].build(*pair) for relation, pair in pairs]
            return apply("and", *links) if len(links) > 1 else links[0]
        if kind in DRAWS:
            if kind in ("draw_cauchy", "draw_laplace") and len(args) == 1:
                args = (ZERO, *args)  # a scale alone is centred on zero
            _check_count(kind.removeprefix("draw_"), len(args), len(args) - DRAWS[kind] in (0, 2))
            self._draws += 1
            return draw(kind, self._draws, *args)
        if kind == "rate_of":
            return self._rate_of(args)
        if kind == "delay":
            raise UnsupportedModelError(
                "delay() is not supported. Let the law read the present value, and have the "
                "reaction's products come later, as with --delay REACTION=5."
            )
        raise UnsupportedModelError(f"'{step.name}' is not part of SBML's MathML. Rewrite it.")

    def _rate_of(self, args: tuple[Expr, ...]) -> Expr:
        _check_count("rateOf", len(args), len(args) == 1)
        if "draw" in args[0].kinds:
            raise InputError("rateOf cannot take a draw. Give it an id.")
        # SBML allows only an id, but flattening puts conversion factors around that.
        return self._derivative(args[0])


def _check_count(name: str, count: int, is_right: bool) -> None:
    if not is_right:
        raise InputError(f"'{name}' cannot take {count} argument(s). Correct the formula.")


def _postfix(formula: Any) -> list[Step]:
    steps = []
    pending = [formula]
    while pending:
        node = pending.pop()
        code = node.getType()
        kind = _KINDS.get(code, "unknown")
        if kind == "name":
            steps.append(Step(kind, name=node.getName().strip()))
        elif kind == "unknown" and node.isNumber():
            steps.append(Step("number", value=_number(node, code)))
        else:
            operands = _operands(node, code, kind)
            name = node.getName() if kind in ("function", "unknown") else ""
            steps.append(Step(kind, len(operands), name or ""))
            pending += operands
    return steps[::-1]


def _operands(node: Any, code: int, kind: str) -> list[Any]:
    """libsbml nests a sum or product of many operands to the left; this undoes it."""
    groups = [_children(node)]
    while kind in ("plus", "times") and groups[-1] and groups[-1][0].getType() == code:
        groups.append(_children(groups[-1].pop(0)))
    return list(itertools.chain.from_iterable(reversed(groups)))


def _children(node: Any) -> list[Any]:
    return [node.getChild(i) for i in range(node.getNumChildren())]


def _number(node: Any, code: int) -> float:
    if code == libsbml.AST_REAL_E and math.isfinite(mantissa := node.getMantissa()):
        # libsbml would multiply by a power of ten, which rounds twice.
        digits, _, exponent = repr(mantissa).partition("e")
        return float(f"{digits}e{int(exponent or 0) + node.getExponent()}")
    return float(node.getValue())
