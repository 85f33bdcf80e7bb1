"""The LLVM module being written.

IR is written as text: llvmlite would print its object tree to text anyway, and building that
tree takes longer than compiling a small kernel.
"""

from __future__ import annotations

from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field


@dataclass
class Function:
    """A function being written."""

    locals: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    names: int = 0
    # By mask: the vector of single bits that it was widened from, in the present block.
    narrow_masks: dict[str, str] = field(default_factory=dict)

    def name(self) -> str:
        self.names += 1
        return f"v{self.names}"

    def text(self, header: str) -> str:
        return "\n".join([f"{header} {_ATTRIBUTES} {{", *self.locals, *self.lines, "}"])


@dataclass
class Module:
    """The functions, declarations and constant tables of one kernel."""

    pointers: list[str]  # the memory that every function is handed
    function: Function
    definitions: dict[str, str] = field(default_factory=dict)
    subroutines: dict[object, tuple[str, list[tuple[type, int]]]] = field(default_factory=dict)
    tables: dict[bytes, str] = field(default_factory=dict)

    def text(self) -> str:
        return "\n".join([*self.definitions.values(), _RARELY, _WRITABLE])


# Scheduling for the very CPU takes a sixth of the compile time, and gains nothing. Without a frame
# pointer LLVM cannot align the stack, and spilled vectors straddle cache lines.
_ATTRIBUTES = 'nounwind "tune-cpu"="generic" "frame-pointer"="all"'
_RARELY = '!0 = !{!"branch_weights", i32 1, i32 200}'
# LLVM's loader reserves no room for the addresses of library functions, and aborts without it.
_WRITABLE = "@writable = global i64 1"

current_module: ContextVar[Module] = ContextVar("current_module")


def is_writing() -> bool:
    return current_module in copy_context()


def module() -> Module:
    return current_module.get()


def function() -> Function:
    return current_module.get().function


def emit(instruction: str) -> str:
    """Append an instruction, and return the name of its result."""
    current = function()
    name = "%" + current.name()
    current.lines.append(f"{name} = {instruction}")
    return name


def do(instruction: str) -> None:
    function().lines.append(instruction)


def begin_block(label: str) -> None:
    do(f"{label}:")
    function().narrow_masks.clear()


def call(result: str, name: str, *args: tuple[str, str]) -> str:
    """Call an intrinsic or a function of the C library with (type, value) pairs."""
    types = ", ".join(type_ for type_, _ in args)
    # Without nobuiltin, LLVM may rewrite a library call at one lane width and not at another.
    attributes = "" if name.startswith("llvm.") else " nobuiltin nounwind memory(none)"
    module().definitions.setdefault(name, f"declare {result} @{name}({types}){attributes}")
    return emit(f"call {result} @{name}({', '.join(map(' '.join, args))})")
