"""The files are as the kernel's cgroup-v2.rst and sched-bwc.rst describe them."""

import pytest

from statecast.analysis.cores import count_cores

DOCKER_1 = "5:cpuset:/docker/abc\n4:cpu,cpuacct:/docker/abc\n0::/docker/abc\n"


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        (None, {}, 64),
        ("0::/\n", {"cpu.max": "max 100000"}, 64),
        ("0::/\n", {"cpu.max": "200000 100000"}, 2),
        ("0::/\n", {"cpu.max": "10000 100000"}, 1),
        ("0::/\n", {"cpu.max": "125000 50000"}, 3),
        ("0::/\n", {"cpu.max": "9900000 100000"}, 64),
        ("0::/pod/a:b\n", {"pod/cpu.max": "400000 100000", "pod/a:b/cpu.max": "max 100000"}, 4),
        ("0::/pod/a\n", {"pod/cpu.max": "400000 100000", "pod/a/cpu.max": "300000 100000"}, 3),
        (DOCKER_1, {"cpu/cpu.cfs_quota_us": "150000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        (DOCKER_1, {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        ("nonsense\n", {}, 64),
    ],
)
def test_a_quota_limits_the_cores(groups, files, expected, tmp_path):
    files = {f"sys/fs/cgroup/{name}": f"{text}\n" for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert count_cores(64, tmp_path) == expected
