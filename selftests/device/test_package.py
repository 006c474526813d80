# SPDX-License-Identifier: GPL-2.0
"""The Python package. python_test.sh runs this, with a mount in $ALTMMAP_MOUNT."""

import errno
import os
import select
from contextlib import contextmanager
from mmap import PAGESIZE as PAGE
from pathlib import Path

import altmmap
import pytest


@pytest.fixture
def memory():
    with altmmap.create(1024 * PAGE) as memory:
        yield memory


@contextmanager
def fails(code, cause=None):
    with pytest.raises(OSError, match=cause) as caught:
        yield
    assert caught.value.errno == code


def test_version():
    assert altmmap.__version__ == Path("/sys/module/altmmap/version").read_text().strip()


def test_idle_rollback_takes_no_fault(memory):
    with memory.mmap() as data, memory.snapshot() as clean:
        faults = []
        for _ in range(3):
            data[0] = 1
            memory.rollback(clean, idle=True)
            assert data[0] == 0
            faults.append(memory.info().write_faults)
        assert faults[0] == faults[2]


def test_snapshot_and_rollback(memory):
    with memory.mmap() as view, memory.snapshot() as clean, memory.track() as tracker:
        view[2 * PAGE] = 1
        assert select.select([tracker], [], [], 0)[0]
        assert (tracker.collect(), tracker.size) == ([(2 * PAGE, PAGE)], len(view))
        assert tracker.collect() == []
        with clean.mmap() as old, clean.mmap(PAGE, 2 * PAGE, private=True) as copy:
            copy[0] = 2
            assert old[2 * PAGE] == 0
        assert memory.info()[-3:] == (PAGE, 1, 1)
        memory.rollback(clean)
        assert view[2 * PAGE] == 0


def test_clones(memory):
    os.pwrite(memory.fileno(), b"ab", 0)
    with memory.snapshot() as frozen, frozen.clone() as clone, clone.mmap() as view:
        view[1:2] = b"c"
        path = clone.clone_node()
    with altmmap.open(path) as node:
        assert (os.pread(node.fileno(), 2, 0), os.pread(memory.fileno(), 2, 0)) == (b"ac", b"ab")
    altmmap.destroy(path)
    with altmmap.create(PAGE, untracked=True) as other, fails(errno.EOPNOTSUPP, "untracked"):
        other.clone()


def test_collect_takes_all_ranges(memory):
    pages = range(0, memory.size, 2 * PAGE)
    with memory.track() as tracker:
        for offset in pages:
            os.pwrite(memory.fileno(), b"x", offset)
        assert tracker.collect() == [(offset, PAGE) for offset in pages]


def test_size_and_pages(memory):
    memory.resize(8 << 30)
    memory.reserve(5 << 30, 3 * PAGE)
    memory.punch(5 << 30, PAGE)
    assert (memory.size, memory.info().resident_pages) == (8 << 30, 2)


def test_nodes():
    path = altmmap.create_node(PAGE)
    with altmmap.open(path) as node, node.mmap() as view:
        view[0] = 7
        with node.snapshot() as snapshot:
            published = snapshot.publish()
        with fails(errno.EBUSY, f"open or mapped: '{path}'"):
            altmmap.destroy(path)
    altmmap.destroy(path)
    with fails(errno.EROFS, "readonly=True"):
        altmmap.open(published)
    with altmmap.open(published, readonly=True) as node, node.mmap() as view:
        assert view[0] == 7
    altmmap.destroy(published)
    assert not os.path.exists(published)


def test_errors_name_the_cause(memory):
    descriptors = os.listdir("/proc/self/fd")
    for path in "/dev/null", "/dev/altmmap-control", "/proc", __file__:
        with fails(errno.ENOTTY, "not an altmmap node"):
            altmmap.open(path, readonly=True)
    with fails(errno.ENOTTY, "not an altmmap node"):
        altmmap.destroy("/dev/null")
    with fails(errno.EFBIG, "1 PiB"):
        altmmap.create(1 << 51)
    with pytest.raises(ValueError, match="negative"):
        altmmap.create(-1)
    with altmmap.create(PAGE, untracked=True) as other, fails(errno.EOPNOTSUPP, "untracked"):
        other.snapshot()
    with altmmap.create(PAGE) as other, other.snapshot() as old, fails(errno.EXDEV, "another"):
        memory.rollback(old)
    with pytest.raises(ValueError, match="closed"):
        other.info()
    assert os.listdir("/proc/self/fd") == descriptors


@pytest.mark.parametrize(
    "bad", [{"times": 0}, {"length": 0}, {"probability": 0}, {"error": 5, "delay_ms": 1}]
)
def test_bad_rules(memory, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        memory.inject("read", **bad)


def test_an_exception_ends_the_rule(memory):
    with fails(errno.ENOSPC), memory.inject("write", offset=PAGE, error=errno.ENOSPC) as rule:
        os.pwrite(memory.fileno(), b"x", 0)
        os.pwrite(memory.fileno(), b"x", PAGE)
    assert os.pwrite(memory.fileno(), b"x", PAGE) == 1
    assert (rule.hits, rule.fired) == (1, 1)


def test_outer_rules_go_on(memory):
    with memory.inject("sync", skip=1, times=2) as outer:
        os.fsync(memory.fileno())
        for _ in range(2):
            with memory.inject("read", delay_ms=1) as inner, fails(errno.EIO):
                os.pread(memory.fileno(), 1, 0)
                os.fsync(memory.fileno())
            assert inner.fired == 1
        os.fsync(memory.fileno())
        assert (outer.hits, outer.fired) == (4, 2)


def test_scheduled_cut_of_a_mount():
    mount = Path(os.environ["ALTMMAP_MOUNT"])
    with altmmap.open(mount) as root, root.arm() as power, open(mount / "f", "wb", 0) as file:
        power.cut(at_sync=2)
        file.write(b"one")
        os.fsync(file)
        assert (power.syncs, power.off) == (1, False)
        file.write(b"two")
        with fails(errno.EIO):
            os.fsync(file)
        assert power.off
        power.cut()
    assert (mount / "f").read_bytes() == b"one"
    with altmmap.open(mount / "f") as memory:
        assert memory.size == 3


def test_cut_keeps_and_block_disarms(memory):
    with memory.mmap() as view, memory.arm() as power:
        view[0] = 1
        power.cut(keep_percent=100, seed=1)
        assert view[0] == 1
    with fails(errno.ENODATA, "not armed"):
        power.cut()
