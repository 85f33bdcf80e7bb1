"""Dask workers with endless runs, and clients that stop."""

import signal
from subprocess import DEVNULL, Popen

import pytest
from distributed import Client, LocalCluster

from tests.ensemble import test_cluster as quick
from tests.ensemble.test_cluster import EXACT, LOOPBACK
from tests.ensemble.test_slow_job import flicker, notice_of
from tests.jobs import Stop, command, flags, simulate, wait_until
from tests.sbml.writing import reaction, sbml, species

client = quick.client


def test_one_endless_run_on_a_worker_explains_itself(client):
    notice = notice_of(flicker(1), t_end=1e5, client=client, **EXACT)
    assert "reaction 'make'" in notice


@pytest.mark.parametrize("stop", ["an exception", "SIGINT", "SIGKILL"])
def test_workers_are_free_soon_after_their_client_stops(folder, stop):
    """Each run would take over half an hour."""
    (folder / "m.xml").write_text(sbml(species("X", 0), reaction("-> X", "5e9")))
    scratch = {"local_directory": str(folder), "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=1, **scratch, **LOOPBACK) as own,
        Client(own, set_as_default=False) as client,
    ):

        def is_busy():
            return any(client.run(lambda dask_worker: len(dask_worker.active_keys)).values())

        def cancel(*_):
            if is_busy():
                raise Stop

        if stop == "an exception":
            with pytest.raises(Stop):
                simulate("m.xml", client=client, on_progress=cancel, t_end=100, **EXACT)
        else:
            job = flags(scheduler=own.scheduler_address, t_end=100, **EXACT)
            with Popen(command("run", "m.xml", *job), stderr=DEVNULL) as process:
                try:
                    wait_until(is_busy)
                finally:
                    process.send_signal(signal.Signals[stop])
        assert client.submit(abs, -1).result(timeout=20) == 1
