# SPDX-License-Identifier: GPL-2.0
"""The Python package with numpy, threads and other processes."""

import copy
import errno
import multiprocessing
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from mmap import PAGESIZE as PAGE

import altmmap
import numpy
import pytest

THREADS = 4


@pytest.fixture
def memory():
    with altmmap.create(64 * PAGE) as memory:
        yield memory


def read_error(memory, page):
    try:
        os.pread(memory.fileno(), 1, page * PAGE)
    except OSError as error:
        return error.errno
    return 0


def in_threads(work):
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(THREADS) as pool:
            return list(pool.map(work, range(THREADS)))
    finally:
        sys.setswitchinterval(interval)


def test_arrays_share_the_memory_and_outlive_it():
    with altmmap.create(PAGE) as memory:
        words = numpy.ndarray(PAGE // 8, numpy.uint64, memory.buf)
        raw = numpy.asarray(memory)
        words[1] = 0x0707070707070707
        assert os.pread(memory.fileno(), 1, 8) == b"\7"
        assert memory.info().mappings == 1
    raw[16:24] = 1
    assert (raw.shape, raw[8], words[2]) == ((PAGE,), 7, 0x0101010101010101)
    with pytest.raises(ValueError, match="closed"):
        len(memory.buf)


def test_buffer_follows_size_and_access(memory):
    with memory.buf as released:
        released[0] = 5
    memory.resize(65 * PAGE)
    assert (len(memory.buf), memory.__buffer__(0)[0]) == (65 * PAGE, 5)
    with memory.snapshot() as frozen:
        assert frozen.buf.readonly and not numpy.asarray(frozen).flags.writeable
    memory.resize(0)
    assert numpy.asarray(memory).size == 0


def test_close_lets_go_of_the_buffer():
    path = altmmap.create_node(PAGE)
    with altmmap.open(path) as node:
        node.buf[0] = 1
    altmmap.destroy(path)
    assert not os.path.exists(path)


def test_only_multiprocessing_copies(memory):
    for duplicate in copy.copy, pickle.dumps:
        with pytest.raises(TypeError, match="only multiprocessing"):
            duplicate(memory)


# A script, since spawn imports the main module again, and pytest's is slow to import.
WORKERS = """
import multiprocessing, os, sys
import altmmap

def work(memory, frozen, tracker, index):
    assert frozen.buf.readonly and not os.get_inheritable(memory.fileno())
    memory.buf[index] = frozen.buf[0] + index
    assert tracker.collect()

if __name__ == "__main__":
    context = multiprocessing.get_context(sys.argv[1])
    with altmmap.create(4096) as memory, memory.track() as tracker:
        memory.buf[0] = 10
        with memory.snapshot() as frozen:
            worker = context.Process(target=work, args=(memory, frozen, tracker, 1))
            worker.start()
            worker.join()
            with context.Pool(1) as pool:
                pool.starmap(work, [(memory, frozen, tracker, index) for index in (2, 3)])
        print(worker.exitcode, *memory.buf[:4])
"""


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_workers_get_the_same_memory(tmp_path, method):
    (tmp_path / "workers.py").write_text(WORKERS)
    done = subprocess.run(
        [sys.executable, "-BW", "error", tmp_path / "workers.py", method],
        capture_output=True, text=True, check=False,
    )
    assert (done.stdout, done.stderr) == ("0 10 11 12 13\n", "")


def test_threads_have_their_own_rules(memory):
    def work(page):
        for _ in range(100):
            with memory.inject("read", offset=page * PAGE, length=PAGE) as rule:
                assert read_error(memory, page) == errno.EIO
            assert (read_error(memory, page), rule.hits, rule.fired) == (0, 1, 1)

    in_threads(work)


def test_threads_share_a_tracker(memory):
    def work(first):
        found = []
        for page in range(first, 64, THREADS):
            os.pwrite(memory.fileno(), b"x", page * PAGE)
            for offset, length in tracker.collect():
                found += range(offset // PAGE, (offset + length) // PAGE)
        return found

    with memory.track() as tracker:
        assert sorted(page for found in in_threads(work) for page in found) == list(range(64))


def test_rules_of_others_keep_their_sequence(memory):
    def failures(disturb):
        seen = []
        with memory.inject("read", probability=0.5, seed=3):
            for _ in range(32):
                seen.append(read_error(memory, 0))
                if disturb:
                    with memory.inject("sync"):
                        pass
        return seen

    assert failures(True) == failures(False)


def test_a_rule_that_something_else_removed():
    path = altmmap.create_node(PAGE)
    with altmmap.open(path) as node, node.inject("sync") as rule:
        subprocess.run(["altmmapctl", "inject", path, "--remove", str(rule.id)], check=True)
        with node.inject("read"), pytest.raises(FileNotFoundError, match="something else"):
            print(rule.hits)
    altmmap.destroy(path)


def test_closing_ends_the_blocks():
    path = altmmap.create_node(PAGE)
    with altmmap.open(path) as node, node.inject("read") as rule, node.arm():
        assert read_error(node, 0) == errno.EIO
        node.close()
    with altmmap.open(path) as node:
        assert (read_error(node, 0), rule.fired) == (0, 1)
    altmmap.destroy(path)


def test_a_child_leaves_its_parents_blocks_alone(memory):
    with pytest.raises(SystemExit), memory.inject("read"), memory.arm() as power:
        child = os.fork()
        if child:
            os.waitpid(child, 0)
            during = read_error(memory, 0), power.off
            power.cut()
        sys.exit()
    if not child:
        os._exit(0)
    assert (during, read_error(memory, 0)) == ((errno.EIO, False), 0)
