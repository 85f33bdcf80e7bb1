"""The command line. Each module named in `group.COMMANDS` defines a click `command`."""

import os
import signal
import sys
from contextlib import suppress
from types import FrameType
from typing import NoReturn

from hybridcli.errors import HybridsimError

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU")
_CLOSED_PIPE = 128 + 13


class Interrupted(BaseException):
    def __init__(self, number: int) -> None:
        self.number = number


def main() -> NoReturn:
    # Nothing here multiplies large matrices, and starting BLAS's threads takes time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        _handle_signals()
        code = _exit_code(sys.argv[1:])
    except Interrupted as stop:
        _report(f"interrupted by {signal.Signals(stop.number).name}", stop)
        # A thread may be deep in the compiler, and a reader of stdout may have stalled.
        os._exit(128 + stop.number)
    if code == _CLOSED_PIPE:
        os._exit(code)
    sys.exit(code)


def _handle_signals() -> None:
    def stop(number: int, frame: FrameType | None) -> None:
        # Schedulers send several signals in a row, and the first has work to save.
        if not isinstance(sys.exception(), Interrupted):
            raise Interrupted(number)

    for name in _STOP_SIGNALS:
        number = getattr(signal, name, None)
        under_nohup = name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
        if number and not under_nohup:
            signal.signal(number, stop)


def _exit_code(arguments: list[str]) -> int:
    from hybridcli.cli.group import invoke

    try:
        code = invoke(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        return _CLOSED_PIPE
    except HybridsimError as error:
        _report(f"error: {error}", error)
        return error.exit_code
    except Exception as error:
        if os.environ.get("HYBRIDSIM_DEBUG"):
            raise
        _report(f"error: {_explain(error)}", error)
        return HybridsimError.exit_code
    return code


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; record less with --select or --points, or use fewer --jobs"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return (
        f"a fault in hybridsim ({type(error).__name__}: {error}); "
        "please report it with the traceback that HYBRIDSIM_DEBUG=1 shows"
    )


def _report(message: str, error: BaseException) -> None:
    from hybridcli.cli.console import say

    with suppress(OSError):
        say("; ".join([message, *getattr(error, "__notes__", ())]))
