"""The limits of the process's own control group, on a copy of the files that Linux would show."""

import pytest

from jumpfilter._base import cgroups

VERSIONS = {
    2: {
        "self/cgroup": "0::/slurm/job/step",
        "self/mountinfo": "1 0 0:1 / {root}/all rw - cgroup2 cgroup2 rw",
        "all/slurm/job/memory.max": "1000",
        "all/slurm/job/memory.stat": "anon 100\nfile 700\nshmem 300",
        "all/slurm/job/step/memory.max": "max",
        "all/slurm/job/step/memory.stat": "anon 100",
        "all/slurm/job/step/cpu.max": "250000 100000",
        "all/slurm/cpu.max": "max 100000",
    },
    1: {
        "self/cgroup": "3:memory:/box/job\n2:cpu,cpuacct:/box/job",
        "self/mountinfo": "1 0 0:1 /box {root}/memory rw - cgroup cgroup rw,memory\n"
        "2 0 0:2 / {root}/cpu rw shared:1 - cgroup cgroup rw,cpu,cpuacct",
        "memory/job/memory.limit_in_bytes": "1000",
        "memory/job/memory.stat": "total_rss 100\ntotal_shmem 300",
        "cpu/box/job/cpu.cfs_quota_us": "-1",
        "cpu/box/job/cpu.cfs_period_us": "100000",
        "cpu/box/cpu.cfs_quota_us": "300000",
        "cpu/box/cpu.cfs_period_us": "100000",
    },
}


@pytest.mark.parametrize("version", VERSIONS)
def test_the_tightest_limit_holds(version, tmp_path):
    for name, text in VERSIONS[version].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text.format(root=tmp_path) + "\n")
    assert cgroups.free_memory(tmp_path / "self") == 600
    assert cgroups.most_cpus(tmp_path / "self") == 3


def test_without_cgroups_there_is_no_limit(tmp_path):
    assert cgroups.free_memory(tmp_path) == cgroups.most_cpus(tmp_path) == float("inf")
