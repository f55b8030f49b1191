"""What holojax reads of its surroundings: JAX's release, control groups and argparse."""

import argparse
import importlib
import math
import re

import jax
import jaxlib
import pytest

import holojax
from holojax.cli.main import main
from holojax.runtime import cgroups, devices, limits, versions


@pytest.mark.parametrize("package", [jax, jaxlib])
def test_the_jax_that_sums_wrongly_is_refused(monkeypatch, package):
    for version in ("0.10.2", "0.10.2+cuda", "0.10.2.dev20260601"):
        monkeypatch.setattr(package, "__version__", version)
        with pytest.raises(ImportError, match=r"wrong sums.*pip install"):
            importlib.reload(holojax)
    for version in ("0.10.1", "0.10.20", "0.11.2"):
        monkeypatch.setattr(package, "__version__", version)
        versions.refuse_faulty_jax()


V2 = "30 23 0:26 {root} {at} rw shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = """33 32 0:30 {root} {at}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct
35 32 0:32 {root} {at}/cpuset rw - cgroup cgroup rw,cpuset
36 32 0:33 {root} {at}/memory rw - cgroup cgroup rw,memory
42 32 0:39 / {at}/unified rw - cgroup2 cgroup2 rw"""
GROUPS = {
    "a job's limit above its task, version 2": (
        ("0::/slurm/job/task", V2, "/"),
        {
            "slurm/job/task/memory.max": "max",
            "slurm/job/task/cpu.max": "max 100000",
            "slurm/job/memory.max": "2000",
            "slurm/job/cpu.max": "150000 100000",
            "slurm/memory.max": "9000",
            "slurm/other/memory.max": "1",
        },
        (2000, 1.5),
    ),
    "a job, version 1": (
        ("4:memory:/job/task\n3:cpuset:/other\n2:cpu,cpuacct:/a:b\n0::/", V1, "/"),
        {
            "memory/job/task/memory.limit_in_bytes": "9223372036854771712",
            "memory/job/memory.limit_in_bytes": "3000",
            "memory/other/memory.limit_in_bytes": "1",
            "cpu,cpuacct/cpu.cfs_quota_us": "-1",
            "cpu,cpuacct/cpu.cfs_period_us": "100000",
            "cpu,cpuacct/a:b/cpu.cfs_quota_us": "25000",
            "cpu,cpuacct/a:b/cpu.cfs_period_us": "50000",
        },
        (3000, 0.5),
    ),
    "a container with its own namespace": (
        ("0::/", V2, "/"),
        {"memory.max": "4000", "cpu.max": "200000 100000"},
        (4000, 2),
    ),
    "a container that mounts its own group": (
        ("4:memory:/docker/abc", V1, "/docker/abc"),
        {"memory/memory.limit_in_bytes": "5000"},
        (5000, math.inf),
    ),
    "a group outside the mount": (("0::/../b", V2, "/"), {"memory.max": "1"}, (math.inf,) * 2),
    "no groups": (("", "", ""), {}, (math.inf,) * 2),
}


@pytest.mark.parametrize("case", GROUPS)
def test_limits_are_read_along_the_processs_own_groups(case, tmp_path, monkeypatch):
    (groups, mounts, root), files, expected = GROUPS[case]
    tree = tmp_path / "the tree"
    for name, text in files.items():
        (tree / name).parent.mkdir(parents=True, exist_ok=True)
        (tree / name).write_text(text + "\n")
    (tmp_path / "cgroup").write_text(groups)
    (tmp_path / "mountinfo").write_text(
        mounts.format(root=root, at=str(tree).replace(" ", r"\040"))
    )
    monkeypatch.setattr(cgroups, "_SELF", tmp_path)
    assert (cgroups.memory(), cgroups.cores.__wrapped__()) == expected


def test_a_jobs_limits_bind(monkeypatch):
    monkeypatch.setattr(cgroups, "cores", lambda: 0.5)
    monkeypatch.setattr(cgroups, "memory", lambda: 1e6)
    monkeypatch.setattr(limits, "memory", limits.memory.__wrapped__)
    assert devices.cores() == 1
    with pytest.raises(ValueError, match="this job or container has 1 MB"):
        limits.require_memory("draws", 2e6, "use fewer")


def test_a_flag_is_suggested_though_the_usage_is_coloured(monkeypatch, capsys):
    usage = argparse.ArgumentParser.format_usage
    monkeypatch.setenv("PYTHON_COLORS", "1")  # earlier Pythons need the mock
    monkeypatch.setattr(
        argparse.ArgumentParser,
        "format_usage",
        lambda self: re.sub(r"--[\w-]+", "\x1b[1;36m\\g<0>\x1b[0m", usage(self)),
    )
    with pytest.raises(SystemExit):
        main(["run", "--drawz", "3"])
    assert "did you mean --draws" in capsys.readouterr().err
