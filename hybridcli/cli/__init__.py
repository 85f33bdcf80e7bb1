"""The command line. Each module named in `group.COMMANDS` defines a click `command`."""

import gc
import os
import sys
from typing import NoReturn

from hybridcli.cli.signals import Interrupted, StopSignals
from hybridcli.errors import HybridsimError

_CLOSED_PIPE = 128 + 13


def main() -> NoReturn:
    _tune_interpreter()
    _replace_closed_streams()
    signals = StopSignals()
    try:
        signals.listen()
        code = exit_code(sys.argv[1:], signals)
        signals.ignore()
    except Interrupted as stop:
        assert signals.received
        _report(f"interrupted by {signals.received.name}", stop)
        # A thread may be deep in the compiler, and a reader of stdout may have stalled.
        os._exit(128 + signals.received)
    if code in (_CLOSED_PIPE, HybridsimError.exit_code):  # stdout may hold what cannot be flushed
        os._exit(code)
    gc.freeze()  # spares the interpreter a search of all objects on its way out
    sys.exit(code)


def _tune_interpreter() -> None:
    """Start-up is most of a small job's time."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # nothing multiplies large matrices
    gc.set_threshold(300_000)  # imports make many objects, and little garbage
    sys.setswitchinterval(0.0005)  # between kernel calls, a thread needs the GIL only briefly


def _replace_closed_streams() -> None:
    """A daemon may start its jobs without them."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, os.O_WRONLY), "w"))


def exit_code(arguments: list[str], signals: StopSignals | None = None) -> int:
    """Carry out a command line, and report what goes wrong."""
    from hybridcli.cli.group import invoke

    try:
        code = invoke(arguments)
        sys.stdout.flush()
    except Exception as error:
        if signals and signals.received:  # a library has put its own error in place of ours
            raise Interrupted from error
        if isinstance(error, BrokenPipeError):
            return _CLOSED_PIPE
        if os.environ.get("HYBRIDSIM_DEBUG"):
            raise
        _report(f"error: {_explain(error)}", error)
        return (error if isinstance(error, HybridsimError) else HybridsimError).exit_code
    return code


def _explain(error: Exception) -> str:
    if isinstance(error, HybridsimError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; record less with --select or --points, or use fewer --jobs"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return (
        f"a fault in hybridsim ({type(error).__name__}: {error}); "
        "please report it with the traceback that HYBRIDSIM_DEBUG=1 shows"
    )


def _report(message: str, error: BaseException) -> None:
    from hybridcli.cli.console import say  # like all else, only once signals are handled

    say("\n".join([message, *getattr(error, "__notes__", ())]))
