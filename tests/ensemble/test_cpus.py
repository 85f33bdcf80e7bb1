import os

import pytest

from hybridcli.ensemble.cpus import usable_cpus


@pytest.mark.parametrize(
    ("cgroup", "files", "slurm", "expected"),
    [
        ("", {}, "", 16),
        ("", {}, "6", 6),
        ("", {}, "64", 16),
        ("0::/job/step", {"job/step/cpu.max": "max 100000"}, "", 16),
        ("0::/job/step", {"job/cpu.max": "250000 100000"}, "6", 3),
        ("0::/seen/from/outside", {"cpu.max": "10000 100000"}, "", 1),
        *(
            (
                "5:memory:/\n4:cpu,cpuacct:/job",
                {
                    "cpu,cpuacct/job/cpu.cfs_quota_us": us,
                    "cpu,cpuacct/job/cpu.cfs_period_us": "100",
                },
                "",
                cpus,
            )
            for us, cpus in (("400", 4), ("-1", 16))
        ),
    ],
)
def test_the_tightest_limit_holds(tmp_path, monkeypatch, cgroup, files, slurm, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": cgroup}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_cpus(tmp_path) == expected
