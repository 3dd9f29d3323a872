"""A container's CPU quota, from files that stand for the kernel's."""

import os
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_limits

import layg
from layg._parallel import threads
from layg._parallel.pool import ProcessPool
from layg._parallel.quota import cpu_quotas
from tests.runs import Theory, normal

V1 = {"cpu.cfs_quota_us": "300000\n", "cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("place", "top", "files", "expected"),
    [
        ("0::/", "/", {"cpu.max": "250000 100000\n"}, [2.5]),
        ("0::/", "/", {"cpu.max": "max 100000\n"}, []),
        (
            "0::/a/b/c",
            "/",
            {"a/cpu.max": "2 1", "a/b/cpu.max": "max 1", "a/b/c/cpu.max": "8 2"},
            [2, 4],
        ),
        ("0::/a", "/", {"other/cpu.max": "1 1", "a/cpu.max": "nonsense"}, []),
        ("4:cpu,cpuacct:/docker/x\n3:cpuset:/y", "/docker/x", V1, [3]),
        ("4:cpu:/docker/x/job", "/docker/x", {f"job/{name}": V1[name] for name in V1}, [3]),
        ("4:cpu:/", "/", V1 | {"cpu.cfs_quota_us": "-1\n"}, []),
    ],
)
def test_the_quota_of_each_group_round_the_process_is_read(tmp_path, place, top, files, expected):
    for name, text in files.items():
        (tmp_path / "groups" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "groups" / name).write_text(text)
    kind = "cgroup2" if place.startswith("0") else "cgroup"
    (tmp_path / "cgroup").write_text(place + "\n")
    (tmp_path / "mountinfo").write_text(
        "20 1 8:1 / / rw - ext4 /dev/sda rw\n"
        f"30 20 0:26 {top} {tmp_path / 'groups'} rw shared:4 - {kind} cgroup rw\n"
    )
    assert sorted(cpu_quotas(tmp_path).values()) == expected
    assert cpu_quotas(tmp_path / "missing") == {}


@pytest.fixture
def container(monkeypatch):
    """64 cores, of which group 1 may use 12.5, and group 2 within it 5."""
    monkeypatch.setenv("OMP_NUM_THREADS", "")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(threads, "cpu_quotas", lambda: {1: 12.5, 2: 5.0})
    with threadpool_limits(1):
        yield


def test_workers_divide_the_quota(container):
    pool = ProcessPool(lambda _: os.environ["OMP_NUM_THREADS"], layg.Workers(2))
    try:
        assert pool(None) == "2"
    finally:
        pool.close()


@pytest.mark.parametrize(
    ("others", "expected"), [([{1, 3}], "5"), ([{1, 3}] * 3, "3"), ([{1, 2}], "2")]
)
def test_ranks_divide_only_the_quotas_that_they_share(container, others, expected):
    def allgather(own):
        host, items = own
        return [own, *((host, groups if items == {1, 2} else items) for groups in others)]

    threads.divide_cores(SimpleNamespace(allgather=allgather))
    assert os.environ["OMP_NUM_THREADS"] == expected


def test_a_run_on_its_own_keeps_to_the_quota_while_it_lasts(container):
    def before(*_):
        raise NotImplementedError(f"{os.environ['OMP_NUM_THREADS']} threads")

    with pytest.raises(NotImplementedError, match=r"^5 threads"):
        layg.Run(normal(Theory(before))).sample(seed=1)
    assert not os.environ.get("OMP_NUM_THREADS")
