"""What only a process of its own can show: signals, pipes and limits."""

import os
import shlex
import signal
import sys
from subprocess import PIPE, Popen

import pytest

from tests.jobs import (
    MODEL,
    SLOWLY,
    command,
    contents,
    finished,
    flags,
    names_in,
    saved_runs,
    simulate,
    stored,
    wait_until,
)
from tests.sbml.writing import reaction, sbml, species

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

LONG = {"runs": 4000, "method": "ssa", "jobs": 2}


def test_one_job_survives_each_kind_of_stop_in_turn(folder):
    out, line = folder / "a.h5", ("run", MODEL, *flags(out="a.h5", resume=True, **LONG))
    for stop in (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGUSR1, signal.SIGKILL):
        before = saved_runs(out)
        with Popen(command(*line, prelude=SLOWLY), stderr=PIPE, text=True) as process:
            wait_until(lambda before=before: saved_runs(out) > before)
            process.send_signal(stop)
            err = process.communicate(timeout=30)[1]
        assert not out.exists()
        if stop != signal.SIGKILL:
            assert process.returncode == 128 + stop
            assert err.endswith(f"{stop.name}\nTo carry on with a.h5, repeat this with --resume.\n")
    simulate(out=out, resume=True, **LONG).close()
    assert stored(out) == contents(simulate(**LONG))
    assert names_in(folder) == ["a.h5"]


def test_ctrl_c_answers_inside_one_long_run(folder):
    (folder / "m.xml").write_text(sbml(species("X", 0), reaction("-> X", "5e9")))
    eager = "from hybridcli.cli import console; console._FIRST_LOG_SECONDS = 0"
    line = command("run", "m.xml", "--method", "ssa", prelude=eager)
    with Popen(line, stderr=PIPE, text=True) as process:
        try:
            next(text for text in process.stderr if "0/1 runs" in text)
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=10) == 130  # the run would take over half an hour
        finally:
            process.kill()
    assert names_in(folder) == ["m.xml"]


def test_a_signal_that_a_library_swallows_is_not_lost():
    swallowing = """
import os, signal, time
from hybridcli.cli import group
def invoke(arguments):
    try:
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(1)
    except BaseException:
        pass
    for _ in range(1000):
        time.sleep(0.01)
    return 0
group.invoke = invoke
"""
    assert finished(prelude=swallowing).returncode == 128 + signal.SIGTERM


def test_a_full_disk_gives_exit_code_3_and_work_to_resume(folder):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))"
    done = finished("run", MODEL, *flags(out="a.h5", **LONG), prelude=limit, text=True)
    assert done.returncode == 3
    assert "error: a.h5: cannot write: File too large; make room" in done.stderr
    assert 0 < saved_runs(folder / "a.h5") < 4000
    simulate(out="a.h5", resume=True, **LONG).close()
    assert stored("a.h5") == contents(simulate(**LONG))


def test_a_closed_pipe_ends_it_quietly_even_without_a_home_to_write_in(folder):
    (folder / "file").touch()
    usual = ("HYBRIDSIM_CACHE_DIR", "XDG_CACHE_HOME", "PYTHONUNBUFFERED")
    environment = {name: value for name, value in os.environ.items() if name not in usual}
    environment["HOME"] = str(folder / "file" / "home")  # which not even root can create
    line = command("run", "-", *flags(out="-", runs=10**5, method="ssa", quiet=True))
    with (
        MODEL.open() as model,
        Popen(line, stdin=model, stdout=PIPE, stderr=PIPE, env=environment) as process,
    ):
        assert process.stdout.readline() == b"run,time,X,NO\n"
        process.stdout.close()
        assert (process.wait(timeout=30), process.stderr.read()) == (141, b"")
    assert names_in(folder) == ["file"]


@pytest.mark.parametrize("streams", [">&- 2>&-", "2</dev/null"])
def test_a_job_needs_no_log(folder, streams):
    line = shlex.join(command("run", MODEL, *flags(out="a.h5", method="ssa")))
    assert Popen(f"{line} {streams}", shell=True).wait(timeout=60) == 0
    assert stored("a.h5") == contents(simulate(method="ssa"))


@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce the cap")
def test_an_oversized_output_is_refused_under_a_cap_on_memory_and_time(folder):
    capped = """
from resource import RLIMIT_CPU, RLIMIT_DATA, setrlimit
setrlimit(RLIMIT_DATA, (2**29, 2**29))
setrlimit(RLIMIT_CPU, (10, 10))
"""
    for size in ("--points 1e7 --select X,NO,k,R", "--points 1e7 --runs 1e10"):
        done = finished("run", MODEL, "--t-end", 1, *size.split(), prelude=capped, text=True)
        assert done.returncode == 2, done.stderr
        assert "over the limit" in done.stderr or "needs at least" in done.stderr
