# SPDX-License-Identifier: GPL-2.0
"""Making, opening and using objects."""

import errno
import mmap as _mmap
import os
import stat
from contextlib import AbstractContextManager
from typing import Literal, NamedTuple

from . import _abi, _faults
from ._handle import Handle
from ._tracker import Tracker


class Info(NamedTuple):
    """An object's size and counters, as in struct altmmap_info."""

    size: int
    resident_pages: int
    mappings: int
    faults: int
    write_faults: int
    sigbus: int
    huge_pages: int
    huge_fallbacks: int
    max_resident: int
    commits: int
    evictions: int
    flags: int
    page_size: int
    trackers: int
    snapshots: int


class Memory(Handle):
    """An open object or snapshot; or a directory of a mount, which takes inject() and arm()."""

    def __init__(self, fd: int, path: str | None = None, *, readonly: bool = False) -> None:
        """Take over `fd`. create() and open() are the usual ways to get one."""
        super().__init__(fd, path)
        self._readonly = readonly
        self._mapping: _mmap.mmap | None = None

    def close(self) -> None:
        """Close the descriptor, if it is open. Mappings, buffers and arrays stay valid."""
        self._mapping = None
        super().close()

    def _sent_state(self) -> dict[str, object]:
        return super()._sent_state() | {"_mapping": None}

    @property
    def buf(self) -> memoryview:
        """All its bytes at the present size, through one shared mapping."""
        size, mapping = self.size, self._mapping
        if not size:
            return memoryview(b"" if self._readonly else bytearray())
        if mapping is None or len(mapping) != size:
            mapping = self._mapping = self.mmap(size)
        return memoryview(mapping)

    def __buffer__(self, flags: int) -> memoryview:
        """From Python 3.12 on, a Memory is itself a buffer."""
        return self.buf

    @property
    def __array_interface__(self) -> dict[str, object]:
        """numpy.asarray() gives its bytes, uncopied."""
        data = self.buf
        return {"version": 3, "shape": data.shape, "typestr": "|u1", "data": data}

    def info(self) -> Info:
        """The size and the counters, now."""
        return Info(*_abi.INFO.query(self.fileno(), self.path))

    @property
    def size(self) -> int:
        """In bytes."""
        return self.info().size

    def mmap(
        self, length: int | None = None, offset: int = 0, *, private: bool = False
    ) -> _mmap.mmap:
        """Map it, by default to its end. A private mapping is writable even if this is not."""
        if length is None:
            length = self.size - offset
        if length <= 0:
            raise ValueError("cannot map an empty range")
        shared = _mmap.ACCESS_READ if self._readonly else _mmap.ACCESS_WRITE
        access = _mmap.ACCESS_COPY if private else shared
        return _mmap.mmap(self.fileno(), length, access=access, offset=offset)

    def resize(self, size: int) -> None:
        """Set the size. Touching a mapping past the new end gives SIGBUS."""
        _abi.RESIZE(self.fileno(), self.path, size)

    def reserve(self, offset: int, length: int) -> None:
        """Allocate a range now."""
        _abi.RESERVE(self.fileno(), self.path, offset, length)

    def punch(self, offset: int, length: int) -> None:
        """Zero a range, and free its whole pages."""
        _abi.PUNCH(self.fileno(), self.path, offset, length)

    def track(self) -> Tracker:
        """Start noting the pages that any process changes."""
        return Tracker(_abi.TRACK(self.fileno(), self.path), self.path)

    def snapshot(self) -> "Memory":
        """Freeze the contents and the size as they are now, in a read-only Memory."""
        return Memory(_abi.TAKE_SNAPSHOT(self.fileno(), self.path), readonly=True)

    def rollback(self, snapshot: "Memory", *, idle: bool = False) -> None:
        """Return to one of its snapshots, under any live mappings.

        With idle, you promise that nothing stores meanwhile, and the next round is faster.
        """
        _abi.ROLLBACK(self.fileno(), self.path, snapshot.fileno(), _abi.ROLLBACK_IDLE * idle)

    def publish(self) -> str:
        """Give this snapshot a node, which stays until destroy(), and return its path."""
        with _control() as control:
            return f"{_abi.NODE_PREFIX}{_abi.PUBLISH(control.fileno(), self.path, self.fileno())}"

    def clone(self) -> "Memory":
        """A writable Memory that starts as this one is now, and shares each page until written."""
        return Memory(_abi.CLONE(self.fileno(), self.path))

    def clone_node(self) -> str:
        """The same as a node, which stays until destroy(). Returns its path."""
        with _control() as control:
            node = _abi.CREATE_CLONE(control.fileno(), self.path, self.fileno())
        return f"{_abi.NODE_PREFIX}{node}"

    def inject(
        self,
        on: Literal["read", "write", "sync"],
        *,
        offset: int = 0,
        length: int | None = None,
        error: int | None = None,
        delay_ms: int = 0,
        skip: int = 0,
        times: int | None = None,
        probability: float = 1.0,
        seed: int = 0,
        lose: bool = False,
    ) -> AbstractContextManager[_faults.Rule]:
        """Within a `with` block, fail or delay accesses to a range, by default to all.

        A call fails with `error`, EIO by default, and an access through a mapping with SIGBUS.
        The rule lets `skip` hits through, then fires with `probability`, at most `times` times.
        With `lose`, a failed sync leaves its pages clean and unwritten, as Linux does.
        """
        if on not in _abi.ON:
            raise ValueError(f"on is 'read', 'write' or 'sync', not {on!r}")
        if error is not None and delay_ms:
            raise ValueError("give error or delay_ms, not both")
        if not 1 / _abi.ALWAYS <= probability <= 1:
            raise ValueError("probability is from 0.000001 to 1")
        if 0 in (length, times):
            raise ValueError("length and times cannot be 0; None is for no bound")
        if error is None:
            error = 0 if delay_ms else errno.EIO
        flags = _abi.RULE_ID | (_abi.RULE_LOSE if lose else 0)
        return _faults.injected(
            self, offset, length or 0, skip, times or 0, seed, _abi.ON[on],
            round(probability * _abi.ALWAYS), error, delay_ms, flags,
        )

    def arm(self) -> AbstractContextManager[_faults.Power]:
        """Within a `with` block, keep what was last synced, so that the power can be cut."""
        return _faults.armed(self)


def _open(path: str, flags: int, **causes: str) -> int:
    try:
        return os.open(path, flags)
    except OSError as error:
        code = error.errno or 0
        cause = causes.get(errno.errorcode.get(code, ""))
        raise _abi.failure(code, "open", cause, path) from None


def _control() -> Handle:
    return Handle(
        _open(
            _abi.CONTROL_PATH,
            os.O_RDWR,
            ENOENT="the altmmap module is not loaded",
            EACCES="this needs root, or the altmmap group",
        )
    )


def _node_number(status: os.stat_result) -> int | None:
    """This asks sysfs: merely opening another driver's device can do harm."""
    if not stat.S_ISCHR(status.st_mode):
        return None
    link = f"/sys/dev/char/{os.major(status.st_rdev)}:{os.minor(status.st_rdev)}"
    name = os.path.basename(os.path.realpath(link))
    return os.minor(status.st_rdev) if name == f"altmmap{os.minor(status.st_rdev)}" else None


def _mode(huge: bool, untracked: bool) -> int:
    return (_abi.HUGE if huge else 0) | (_abi.UNTRACKED if untracked else 0)


def create(size: int, *, huge: bool = False, untracked: bool = False) -> Memory:
    """New, zeroed memory without a name. It goes with its last descriptor and mapping."""
    with _control() as control:
        return Memory(_abi.CREATE_FD(control.fileno(), None, size, _mode(huge, untracked)))


def create_node(size: int, *, huge: bool = False, untracked: bool = False) -> str:
    """Make a /dev/altmmapN, which stays until destroy(), and return its path."""
    with _control() as control:
        node = _abi.CREATE(control.fileno(), None, size, _mode(huge, untracked))
    return f"{_abi.NODE_PREFIX}{node}"


def destroy(path: str | os.PathLike[str]) -> None:
    """Remove a node that is neither open nor mapped. A backed node commits first."""
    path = os.fspath(path)
    node = _node_number(os.stat(path))
    if node is None:
        raise _abi.failure(errno.ENOTTY, "destroy it", "it is not an altmmap node", path)
    with _control() as control:
        _abi.DESTROY(control.fileno(), path, node)


def open(path: str | os.PathLike[str], *, readonly: bool = False) -> Memory:
    """Open a node, or a file or directory on an altmmap mount."""
    path = os.fspath(path)
    status = os.stat(path)
    if stat.S_ISDIR(status.st_mode):
        readonly = True
    elif not stat.S_ISREG(status.st_mode) and _node_number(status) is None:
        raise _abi.failure(errno.ENOTTY, "use it", "it is not an altmmap node, file or mount", path)

    fd = _open(
        path, os.O_RDONLY if readonly else os.O_RDWR, EROFS="it is read-only; pass readonly=True"
    )
    memory = Memory(fd, path, readonly=readonly)
    try:
        # The one call that all of ours answer.
        _abi.POWER(fd, path)
    except OSError:
        memory.close()
        raise
    return memory
