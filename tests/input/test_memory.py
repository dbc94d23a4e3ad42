"""The memory guard, on made-up trees of cgroups."""

import pytest

from sklearn_bvgm._input import memory

MB = 10**6
VERSIONS = {
    2: ("0::/job/step/task\n", "", "memory.max", "max", "anon"),
    1: (
        "5:cpu:/other\n4:memory:/job/step/task\n0::/\n",
        "memory",
        "memory.limit_in_bytes",
        2**63 - 4096,
        "total_rss",
    ),
}


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    return tmp_path


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("limited", ["", "job", "job/step", "job/step/task"])
def test_a_limit_at_any_level_counts_with_all_that_is_charged_to_it(root, version, limited):
    membership, mount, name, unlimited, used = VERSIONS[version]
    (root / "membership").write_text(membership)
    for level in ("", "job", "job/step", "job/step/task", "neighbour"):
        folder = root / mount / level
        folder.mkdir(exist_ok=True)
        limit = {limited: 100 * MB, "neighbour": MB}.get(level, unlimited)
        (folder / name).write_text(f"{limit}\n")
        (folder / "memory.stat").write_text(f"file {50 * MB}\n{used} {30 * MB}\n")
    assert memory.available_memory() == 70 * MB
    memory.check_memory("This", {"Use less": 60 * MB})
    with pytest.raises(MemoryError, match=r"only 0\.07 GB are available\. Use less"):
        memory.check_memory("This", {"Use less": 80 * MB})


@pytest.mark.parametrize("membership", [None, "0::/path/on/the/host\n"])
def test_a_container_that_sees_only_its_own_group(root, membership):
    if membership:
        (root / "membership").write_text(membership)
    (root / "memory.max").write_text(f"{100 * MB}\n")
    (root / "memory.stat").write_text(f"anon {30 * MB}\n")
    assert memory.available_memory() == 70 * MB
