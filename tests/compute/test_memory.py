import pytest

from fewview import FewviewError
from fewview.compute import memory

MB = 10**6


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    """A process of 100 MB in no control group; the folder stands for /sys/fs/cgroup."""
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "used_memory", lambda: 100 * MB)
    for name in ("FEWVIEW_MEMORY", "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


def test_the_tightest_group_above_the_process_counts_and_cached_files_are_free(machine):
    machine(
        {
            "own": "0::/job/step",
            "job/step/memory.max": "max",
            "job/step/memory.current": 50 * MB,
            "job/memory.max": 300 * MB,
            "job/memory.current": 290 * MB,
            "job/memory.stat": f"anon {200 * MB}\nactive_file {30 * MB}\ninactive_file {60 * MB}",
        }
    )
    assert memory.available_memory() == 100 * MB


def test_a_version_1_container_sees_its_group_as_the_root(machine):
    machine(
        {
            "own": "5:cpu,cpuacct:/docker/a\n4:memory:/docker/a",
            "memory/memory.limit_in_bytes": 200 * MB,
            "memory/memory.usage_in_bytes": 150 * MB,
            "memory/memory.stat": f"inactive_file 1\ntotal_inactive_file {20 * MB}",
        }
    )
    assert memory.available_memory() == 70 * MB


@pytest.mark.parametrize(
    "variables", [{"MEM_PER_NODE": "300"}, {"MEM_PER_CPU": "75", "CPUS_ON_NODE": "4"}]
)
def test_slurm_states_mebibytes(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert memory.available_memory() == 300 * 2**20 - 100 * MB


def test_slurms_zero_means_the_whole_node(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    assert memory.available_memory() > 300 * MB


def test_a_stated_cap_covers_the_whole_process(monkeypatch):
    monkeypatch.setenv("FEWVIEW_MEMORY", "0.25 GB")
    with memory.memory_cap(400 * MB):
        assert memory.available_memory() == 300 * MB
    with pytest.raises(FewviewError, match="The job needs about 2 GB of memory and 150 MB is free"):
        memory.require_memory(2000 * MB, "The job")


@pytest.mark.parametrize(
    ("text", "size"), [("8GB", 8 * 10**9), (" 500 mib", 500 * 2**20), ("1.5G", 1500 * MB), (7, 7)]
)
def test_sizes(text, size):
    assert memory.parse_size("memory", text) == size


@pytest.mark.parametrize("text", ["8", "GB", "-1GB", "0GB", "1,5GB", "", float("nan")])
def test_a_size_needs_a_unit_and_a_plain_number(text):
    with pytest.raises(FewviewError, match="memory must be a size with a unit"):
        memory.parse_size("memory", text)
