"""The memory guard, on copies of the files in which Linux states a job's limits."""

import pytest

import mux_core as mux
from mux_core import arguments

JOB = "slurm/uid_7/job_42"


def version_1(limit, used, cached=0):
    stat = f"inactive_file 0\ntotal_inactive_file {cached // 2}\ntotal_active_file {cached // 2}\n"
    limit = limit or 9223372036854771712
    return {"memory.limit_in_bytes": limit, "memory.usage_in_bytes": used, "memory.stat": stat}


def version_2(limit, used, cached=0):
    stat = f"anon {used - cached}\ninactive_file {cached // 2}\nactive_file {cached // 2}\n"
    return {"memory.max": limit or "max", "memory.current": used, "memory.stat": stat}


@pytest.fixture(params=[1, 2])
def free_in(request, tmp_path, monkeypatch):
    """Return the free memory of a process in the group `own`, given each group's figures."""
    read = arguments._room_in_control_groups
    monkeypatch.setattr(arguments, "_room_in_control_groups", lambda: read(tmp_path))

    def free(own, groups):
        if request.param == 1:
            files, mount, listing = (
                version_1,
                "memory",
                f"5:cpu,cpuacct:/x\n4:memory:/{own}\n0::/\n",
            )
        else:
            files, mount, listing = version_2, "", f"0::/{own}\n"
        (tmp_path / "proc/self").mkdir(parents=True)
        (tmp_path / "proc/self/cgroup").write_text(listing)
        for group, figures in groups.items():
            (folder := tmp_path / "sys/fs/cgroup" / mount / group).mkdir(parents=True)
            for name, content in files(*figures).items():
                (folder / name).write_text(f"{content}".rstrip() + "\n")
        return arguments.free_memory()

    return free


@pytest.mark.parametrize(
    ("own", "groups", "expected"),
    [
        (JOB, {"": (None, 9000), JOB: (1000, 300)}, 700),
        (f"{JOB}/step_0", {JOB: (1000, 600), f"{JOB}/step_0": (None, 100)}, 400),
        (JOB, {"slurm": (5000, 4900), JOB: (1000, 300)}, 100),
        (JOB, {JOB: (1000, 1000, 800)}, 800),
        (JOB, {"slurm/other": (10, 10), JOB: (1000, 0)}, 1000),
        ("docker/0a1b", {"": (2000, 500)}, 1500),
        (JOB, {JOB: (1000, 1100)}, 0),
    ],
    ids=["own", "above", "tightest", "cached files", "another job", "container", "overdrawn"],
)
def test_what_is_left_of_the_tightest_limit_is_free(free_in, own, groups, expected):
    assert free_in(own, groups) == expected


def test_work_past_the_limit_is_refused(free_in):
    free_in(JOB, {JOB: (10**9, 9 * 10**8)})
    with pytest.raises(mux.MuxError, match=r"0\.5 GB of memory, and 0\.1 GB is free"):
        arguments.check_memory(5e8, "This")


def test_with_no_limit_the_machine_decides(free_in, tmp_path):
    assert arguments._room_in_control_groups() == []
    assert 10**6 < free_in(JOB, {JOB: (None, 300)}) < 2**60
