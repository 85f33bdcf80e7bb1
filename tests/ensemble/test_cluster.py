"""A real scheduler, with worker processes on loopback."""

import os
import socket

import dask
import pytest
from distributed import Client, LocalCluster
from psutil import Process

from hybridcli import rare
from hybridcli.ensemble import cluster, schedule
from hybridcli.ensemble.lookahead import Lookahead
from hybridcli.errors import ClusterError, SimulationError
from tests.jobs import MODEL, SCAN, Stop, contents, flags, names_in, simulate, stored

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
EXACT = {"method": "ssa"}  # the quickest to compile


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    scratch = str(tmp_path_factory.mktemp("dask"))
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, local_directory=scratch, **LOOPBACK) as own,
        Client(own, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("kind", [{}, {"summary": True, "scan": SCAN, **EXACT}], ids=str)
def test_workers_give_the_bits_of_threads(client, kind):
    assert contents(simulate(client=client, **kind)) == contents(simulate(**kind))


@pytest.mark.parametrize("by_file", [False, True])
def test_the_command_takes_an_address_or_a_scheduler_file(client, hybridsim, folder, by_file):
    scheduler = "scheduler.json" if by_file else client.scheduler.address
    (folder / "scheduler.json").write_text(f'{{"address": "{client.scheduler.address}"}}')
    before = client.cluster.scheduler.n_tasks
    hybridsim("run", MODEL, *flags(out="a.h5", scheduler=scheduler, **EXACT))
    assert client.cluster.scheduler.n_tasks > before
    assert stored("a.h5") == contents(simulate(**EXACT))


def test_a_failed_run_comes_back_as_it_does_from_a_thread(client, folder):
    (folder / "nan.xml").write_bytes(MODEL.read_bytes().replace(b"<times/>", b"<divide/>"))
    with pytest.raises(SimulationError, match=r"In run \d+ .*'R'"):
        simulate("nan.xml", client=client, set={"X": 1, "k": 1}, method="ode")


def test_a_worker_killed_mid_run_loses_nothing(client):
    job = {"runs": 20_000, "points": 101, "set": {"X": 300}, **EXACT}
    victim = Process(next(iter(client.run(os.getpid).values())))
    killed_at, held = [], []

    def kill_once(done, total):
        held.append(len(client.cluster.scheduler.tasks))
        if done > 100 and not killed_at:
            killed_at.append(done)
            victim.kill()

    results = simulate(client=client, on_progress=kill_once, **job)
    assert killed_at[0] < 20_000
    assert victim.pid not in client.run(os.getpid).values()
    assert max(held) <= 12
    assert contents(results) == contents(simulate(**job))


def test_an_adaptive_cluster_grows(monkeypatch):
    """Blocks and Dask's target are both a tenth of their usual length."""
    monkeypatch.setattr(schedule, "_SECONDS_PER_BLOCK", 0.1)
    in_threads = {"processes": False, "protocol": "tcp", "threads_per_worker": 1}
    with (
        dask.config.set({"distributed.adaptive.target-duration": "500ms"}),
        LocalCluster(n_workers=1, **in_threads, **LOOPBACK) as own,
        Client(own, set_as_default=False) as client,
    ):
        job = {"client": client, "summary": True, "set": {"X": 20_000}, **EXACT}
        simulate(**job)  # or the time to compile would pass for work
        blocks = set()

        def stop_once_grown(done, _):
            blocks.add(done)
            if len(blocks) == 12:  # Dask has forgotten its first guess of a task's duration
                own.adapt(minimum=1, maximum=3, interval="100ms")
                blocks.add(None)
            if len(own.scheduler.workers) == 3:
                raise Stop
            assert len(blocks) < 150, "the cluster did not grow"

        with pytest.raises(Stop):
            simulate(runs=10**8, on_progress=stop_once_grown, **job)


def test_the_queue_is_long_only_where_that_helps_and_fits():
    lookahead = Lookahead(target_seconds=5)
    for _ in range(50):
        lookahead.learn(runs=100, seconds=1, size=10**6)
    assert lookahead.blocks(2, remaining_runs=10**6, bytes_per_thread=10**9) == 30
    assert lookahead.blocks(2, remaining_runs=10**6, bytes_per_thread=5 * 10**6) == 10
    assert lookahead.blocks(2, remaining_runs=900, bytes_per_thread=10**9) == 6


def test_a_scheduler_that_goes_away_leaves_work_to_resume(folder):
    job = {"out": "a.h5", "runs": 5000, **EXACT}
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOOPBACK) as own,
        Client(own, set_as_default=False, timeout=1) as client,
        pytest.raises(ClusterError, match="scheduler is up"),
    ):
        written = folder / "a.h5.partial"
        simulate(
            client=client, on_progress=lambda *_: written.stat().st_size and own.close(), **job
        )
    assert "a.h5.partial.checkpoint" in names_in(folder)
    simulate(resume=True, **job).close()
    assert stored("a.h5") == contents(simulate(**job | {"out": None}))


@pytest.mark.parametrize("is_listening", [False, True])
def test_an_unreachable_scheduler_is_a_clear_error(hybridsim, folder, monkeypatch, is_listening):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if is_listening:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        err = hybridsim("run", MODEL, *flags(scheduler=address, **EXACT), code=2).err
    assert f"cannot reach a Dask scheduler at {address}" in err
    assert not names_in(folder)


def test_splitting_gives_the_same_answer_on_workers(client):
    asked = {"t_end": 0.001, "points": 2, "stop": "NO >= 5", "seed": 1, "precision": 0.2}
    assert rare(MODEL, **asked, client=client).to_dict() == rare(MODEL, **asked).to_dict()
