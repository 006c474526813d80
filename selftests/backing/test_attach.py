# SPDX-License-Identifier: GPL-2.0
"""altmmap.attach(). python_test.sh runs this; backing_tool_test.sh has the cases about trust."""

import errno
import fcntl
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from mmap import PAGESIZE as PAGE
from pathlib import Path

import altmmap
import pytest


def nodes():
    return set(Path("/dev").glob("altmmap[0-9]*"))


def descriptors():
    return len(os.listdir("/proc/self/fd"))


@pytest.fixture
def file(tmp_path):
    """A file with no journal. The test must leak no descriptor, and may leave nodes."""
    path = tmp_path / "file"
    path.write_bytes(b"a" * 64 * PAGE)
    old_nodes, old_descriptors = nodes(), descriptors()
    yield path
    for node in nodes() - old_nodes:
        altmmap.destroy(node)
    assert descriptors() == old_descriptors


def journal_of(file):
    return Path(f"{file}.journal")


def refused(code, cause, path, **options):
    with pytest.raises(OSError, match=cause) as caught:
        altmmap.attach(path, **options)
    assert caught.value.errno == code


def test_attach_commits_to_the_file(file):
    link = file.with_name("link")
    link.symlink_to(file)
    with altmmap.open(altmmap.attach(link, max_resident=16 * PAGE)) as memory:
        assert os.pread(memory.fileno(), 64 * PAGE, 0) == file.read_bytes()
        with memory.mmap() as view:
            view[:1] = b"b"
            view.flush()
        resident = Path("/sys/class/altmmap", Path(memory.path).name, "resident_pages")
        assert int(resident.read_text()) <= 16
    assert file.read_bytes()[:2] == b"ba"
    assert journal_of(file).exists() and not journal_of(link).exists()


@pytest.mark.parametrize("transactional, kept", [(False, b"b"), (True, b"a")])
def test_attach_transactional_drops_what_was_not_synced(file, transactional, kept):
    node = altmmap.attach(file, transactional=transactional)
    with altmmap.open(node) as memory:
        os.pwrite(memory.fileno(), b"b", 0)
    altmmap.destroy(node)
    assert file.read_bytes()[:1] == kept


def test_attach_readonly_makes_no_journal(file):
    node = altmmap.attach(file, readonly=True)
    with pytest.raises(OSError, match="read-only"):
        altmmap.open(node)
    refused(errno.EBUSY, "already attached", file)
    assert not journal_of(file).exists()


def test_attach_failures_name_their_cause(file):
    refused(errno.ENOENT, "No such file.*missing", file.with_name("missing"))
    refused(errno.ENOTDIR, "Not a directory", f"{file}/")
    refused(errno.EINVAL, "not a regular file", file.parent)
    refused(errno.EINVAL, "read-only and transactional", file, readonly=True, transactional=True)
    refused(errno.EINVAL, "max_resident", file, max_resident=16 * PAGE - 1)
    refused(errno.EFBIG, "max_resident", file, max_resident=1 << 60)
    with pytest.raises(ValueError, match="too large"):
        altmmap.attach(file, max_resident=1 << 64)
    assert not journal_of(file).exists()

    journal_of(file).write_bytes(b"x" * PAGE)
    refused(errno.EBADMSG, "not an altmmap journal", file)
    os.chown(journal_of(file), 65534, 65534)
    refused(errno.EPERM, "belongs to another user", file)
    assert journal_of(file).exists()


def test_attach_refuses_a_file_on_altmmap():
    path = Path(os.environ["ALTMMAP_MOUNT"], "to-attach")
    path.touch()
    refused(errno.ELOOP, "it is on altmmap itself", path)
    path.unlink()


def test_attach_by_threads_has_one_winner(file):
    with ThreadPoolExecutor(4) as pool:
        for _ in range(5):
            calls = [pool.submit(altmmap.attach, file) for _ in range(4)]
            errors = [call.exception() for call in calls]
            assert [error.errno for error in errors if error] == [errno.EBUSY] * 3
            assert journal_of(file).exists()
            altmmap.destroy(calls[errors.index(None)].result())
            journal_of(file).unlink()


@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_attach_leaves_no_lock_to_a_child(file):
    lock = os.open(file.parent, os.O_RDONLY)
    fcntl.flock(lock, fcntl.LOCK_EX)
    before = descriptors()
    with ThreadPoolExecutor(1) as pool:
        call = pool.submit(altmmap.attach, file)
        # It opens the control node, the file and the directory, and then waits for the lock.
        while descriptors() < before + 3 and not call.done():
            time.sleep(0.001)
        child = os.fork()
        if not child:
            time.sleep(60)
            os._exit(0)
        try:
            fcntl.flock(lock, fcntl.LOCK_UN)
            call.result()
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        finally:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
            os.close(lock)


def test_attach_keeps_the_journal_if_interrupted_after_the_node_is_made(file, monkeypatch):
    real, made = fcntl.ioctl, []

    def interrupted(fd, request, argument):
        result = real(fd, request, argument)
        if request & 0xFFFF == 0xBC04:
            made.append(f"/dev/altmmap{result}")
            raise TimeoutError("alarm")
        return result

    with monkeypatch.context() as patch, pytest.raises(TimeoutError, match="alarm"):
        patch.setattr(fcntl, "ioctl", interrupted)
        altmmap.attach(file)
    with altmmap.open(made[0]) as node:
        os.pwrite(node.fileno(), b"new", 0)
        os.fsync(node)
    assert file.read_bytes()[:3] == b"new"


def test_attach_refuses_a_file_that_is_replaced_during_the_wait(file, monkeypatch):
    directory = os.open(file.parent, os.O_RDONLY)
    fcntl.flock(directory, fcntl.LOCK_EX)

    def replace(_):
        file.unlink()
        file.touch()
        os.close(directory)

    monkeypatch.setattr(time, "sleep", replace)
    before = nodes()
    refused(errno.ESTALE, "replaced", file)
    assert nodes() == before and not journal_of(file).exists()


def test_attach_replaces_no_journal_without_the_lock(file, monkeypatch):
    file.chmod(0o644)
    journal_of(file).touch(0o600)
    directory = os.open(file.parent, os.O_RDONLY)
    fcntl.flock(directory, fcntl.LOCK_EX)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    with pytest.raises(OSError, match="directory locked"):
        altmmap.attach(file)
    os.close(directory)
    assert journal_of(file).stat().st_mode & 0o777 == 0o600
