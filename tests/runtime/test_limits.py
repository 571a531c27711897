import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from repjax.runtime import limits

GIB = 2**30


@pytest.fixture(autouse=True)
def _no_slurm(monkeypatch):
    for name in "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_PER_TASK":
        monkeypatch.delenv(name, raising=False)


def system(root, membership, groups):
    files = {f"sys/fs/cgroup/{name}": text for name, text in groups.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("5:cpu:/\n4:memory:/slurm/job_1/step_0", "memory/slurm/job_1/memory.limit_in_bytes"),
        ("4:memory:/docker/abc", "memory/memory.limit_in_bytes"),
    ],
)
def test_a_control_groups_limit_is_respected(membership, file, tmp_path):
    assert limits.host_memory(system(tmp_path, membership, {file: GIB})) == GIB


def test_blas_gets_its_threads_back_when_overlapping_calls_end():
    def threads():
        """Of SciPy's own BLAS, which JAX uses. Other tests load some that have only one."""
        return {
            pool["num_threads"] for pool in threadpool_info() if "scipy.libs" in pool["filepath"]
        }

    with limits.blas_threads(1), threadpool_limits(3, "blas"):
        calls, seen = [limits.blas_threads(count) for count in (1, None, 1)], []
        for call in calls:
            call.__enter__()
        for call in calls:
            call.__exit__(None, None, None)
            seen.append(threads())
    assert ([min(counts) for counts in seen], seen[-1]) == ([1, 1, 3], {3})


def test_slurms_limits_are_respected_and_zero_is_none(monkeypatch, tmp_path):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    assert limits.host_memory(tmp_path) == psutil.virtual_memory().total
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1024")
    assert (limits.cores(), limits.host_memory(tmp_path)) == (1, GIB)
