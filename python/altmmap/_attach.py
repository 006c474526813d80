# SPDX-License-Identifier: GPL-2.0
"""A node over a file, and whom to trust with the file's journal.

The journal holds the file's data, and what it says is written to the file. So at every attach it
has the file's readers and writers, and no others. lib/attach_journal.c has the same rules, and
backing_tool_test.sh holds both to them.
"""

import enum
import errno
import fcntl
import mmap
import os
import re
import stat
import struct
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple, Self

from . import _abi
from ._memory import _control

_READONLY, _TRANSACTIONAL, _ADOPT = 1 << 2, 1 << 5, 1 << 31
_MIN_RESIDENT = 16 * mmap.PAGESIZE
_MARK = "user.altmmap"
_ACL = "system.posix_acl_access"
_HEADER = struct.Struct("<8sII")
_READ, _WRITE = 4, 2
_CONTENDED = "something else has its directory locked, or is making it"
_IMMUTABLE = "it is append-only, immutable or a swap file"

ATTACH = _abi.Call(
    _abi._IN, 0x04, "QiiII", "attach",
    EBADMSG="its .journal file is not an altmmap journal",
    EBUSY="it or its journal is already attached",
    EDQUOT="you have as many nodes as a user may",
    EFBIG="it or max_resident is over 1 PiB, or its journal's commit is too large for its "
    "file system",
    EINVAL="its file system cannot sync it, or it is its own journal",
    ELOOP="it or its journal is on altmmap itself",
    ENOSPC="no node number is free, or the disk is full",
    EPERM=_IMMUTABLE,
    EPROTONOSUPPORT="its journal has a newer version than this module reads",
    EROFS="its journal holds a commit to finish; attach it once without readonly=True",
    ESTALE="it has changed since the unfinished commit in its journal",
    EXDEV="its journal holds an unfinished commit for another file; "
    "if this is a copy of that file, pass adopt_journal=True",
)


@contextmanager
def _trying(action: str, path: str, **causes: str) -> Iterator[None]:
    """Give a system call's error the action, and its cause by errno's name."""
    try:
        yield
    except OSError as error:
        code = error.errno
        if code is None:  # a signal handler's, such as TimeoutError
            raise
        raise _abi.failure(code, action, causes.get(errno.errorcode.get(code, "")), path) from None


def _is_on_altmmap(fd: int) -> bool:
    """Python cannot read a file system's type, but every file of altmmap answers this call."""
    try:
        _abi.POWER(fd, None)
    except OSError:
        return False
    return True


def _open_regular(cleanup: ExitStack, path: str, access: int) -> int:
    with _trying("open", path):
        regular = stat.S_ISREG(os.lstat(path).st_mode)
    if not regular:
        raise _abi.failure(errno.EINVAL, "attach", "it is not a regular file", path)
    with _trying("open", path, EPERM=_IMMUTABLE):
        fd = os.open(path, access | os.O_NOFOLLOW)
    cleanup.callback(os.close, fd)
    if _is_on_altmmap(fd):
        raise _abi.failure(errno.ELOOP, "attach", "it is on altmmap itself", path)
    return fd


def _lock_directory(cleanup: ExitStack, path: str) -> tuple[int, bool]:
    """Two calls take turns, or one could remove a journal from under the other's node.

    Returns the directory's descriptor, and whether it is this call's turn.
    """
    with _trying("open the journal's directory", path):
        fd = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    cleanup.callback(os.close, fd)
    # The wait is bounded, since anyone can lock a directory.
    for _ in range(500):
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.01)
            continue
        except OSError as error:
            if error.errno is None:
                raise
            # Where there are no locks, nobody else has one either.
            return fd, True
        # Closing alone would leave the lock to a child that another thread has forked.
        cleanup.callback(fcntl.flock, fd, fcntl.LOCK_UN)
        return fd, True
    return fd, False


def _check_still_there(control: int, node: int, file: int, path: str) -> None:
    """The module watches the file's name only from the attach on, and it was opened earlier."""
    with suppress(FileNotFoundError, NotADirectoryError, PermissionError):
        if os.path.samestat(os.fstat(file), os.lstat(path)):
            return
    with suppress(OSError):
        _abi.DESTROY(control, None, node)
    raise _abi.failure(errno.ESTALE, "attach", "it was replaced, moved or removed meanwhile", path)


def _mark_of(file: int) -> bytes | None:
    try:
        return os.getxattr(file, _MARK)
    except OSError:
        return None


def _needs_journal(mark: bytes, path: str) -> OSError:
    """The mark has the journal's path at the last commit. Any writer could have set it."""
    _, slash, rest = re.sub(rb"[\x00-\x1f\x7f]", b"?", mark).partition(b"/")
    which = f"was at /{os.fsdecode(rest)}" if slash else "it had then, beside its name of that time"
    cause = f"a commit to it was interrupted, and it needs the journal that {which}"
    return _abi.failure(errno.EUCLEAN, "attach", cause, path)


class _Access(NamedTuple):
    """Who may do what with a file. With an ACL, the mode's group bits are its mask."""

    uid: int
    gid: int
    mode: int
    acl: bytes

    @classmethod
    def of(cls, fd: int, journal: str) -> Self:
        with _trying("compare the permissions of the file and its journal", journal):
            try:
                acl = os.getxattr(fd, _ACL)
            except OSError as error:
                if error.errno not in (errno.ENODATA, errno.EOPNOTSUPP):
                    raise
                acl = b""
            status = os.fstat(fd)
        return cls(status.st_uid, status.st_gid, status.st_mode, acl)

    def grants_more(self, other: "_Access", rights: int = _READ | _WRITE) -> bool:
        """Does this grant one of `rights` to someone whom `other` may not?"""
        granted = self.mode & (rights << 3 | rights)
        if (self.gid, self.acl) == (other.gid, other.acl):
            return bool(granted & ~other.mode)
        everyone = 0 if other.acl else other.mode & other.mode >> 3 & 7
        return bool(granted & ~(everyone << 3 | everyone))


class _Contents(enum.Enum):
    NOTHING = enum.auto()
    A_COMMIT = enum.auto()
    NO_JOURNAL = enum.auto()


class _Journal:
    """The journal of one call. `cleanup` closes what this opens."""

    def __init__(self, cleanup: ExitStack, path: str) -> None:
        self._cleanup = cleanup
        self._path = path
        self._made = False
        self._locked = False
        self.fd = -1

    def open(self, access: int) -> None:
        """Having no journal is not a failure."""
        with suppress(FileNotFoundError):
            self.fd = _open_regular(self._cleanup, self._path, access)

    def open_to_write(self, control: int, file: int) -> None:
        directory, self._locked = _lock_directory(self._cleanup, os.path.dirname(self._path))
        if not os.access(self._path, os.R_OK | os.W_OK, effective_ids=True):
            self._check_sticky()
        self.open(os.O_RDWR)
        self._prepare(control, file)
        # A commit is only as durable as the journal's name.
        with _trying("sync the journal's directory", self._path):
            os.fsync(directory)

    def abandon(self, control: int) -> None:
        """Remove the journal that a failed call has made, unless a node may have taken it."""
        if self._made and self._locked and self._probe(control) != errno.EBUSY:
            with suppress(OSError):
                os.unlink(self._path)

    def _refusal(self, cause: str, code: int = errno.EPERM) -> OSError:
        return _abi.failure(code, "use the journal", cause, self._path)

    def _check_sticky(self) -> None:
        """Call this if the journal is in the way, and cannot be opened or removed."""
        try:
            directory, log = os.stat(os.path.dirname(self._path)), os.lstat(self._path)
        except OSError:
            return
        if directory.st_mode & stat.S_ISVTX and os.geteuid() not in (directory.st_uid, log.st_uid):
            raise self._refusal(
                "it belongs to another user, and its directory is sticky, so it cannot be replaced"
            ) from None

    def _probe(self, control: int) -> int:
        """The module tells that a journal is attached by refusing it to a reader: 0 or an errno."""
        try:
            node = ATTACH(control, None, 0, self.fd, -1, _READONLY)
        except OSError as error:
            if error.errno is None:
                raise
            return error.errno
        with suppress(OSError):
            _abi.DESTROY(control, None, node)
        return 0

    def _contents(self, size: int, file: int) -> _Contents:
        """An idle journal, as a reboot leaves it, holds nothing."""
        if not size:
            return _Contents.NOTHING
        try:
            magic, version, state = _HEADER.unpack(os.pread(self.fd, _HEADER.size, 0))
        except (OSError, struct.error):
            return _Contents.NO_JOURNAL
        if magic != b"ALTMJRNL":
            return _Contents.NO_JOURNAL
        # A marked file takes no other journal, even if its own is idle.
        if state or version > 2 or _mark_of(file) is not None:
            return _Contents.A_COMMIT
        return _Contents.NOTHING

    def _copy_group_and_acl(self, wanted: _Access) -> int:
        """Return the mode that is safe with as much of them as the journal took."""
        # The mode is a part of an ACL, which has to stay the same as the file's.
        mode = wanted.mode & (0o777 if wanted.acl else 0o666)
        try:
            try:
                os.fchown(self.fd, wanted.uid, wanted.gid)
            except OSError:
                os.fchown(self.fd, -1, wanted.gid)
            if wanted.acl:
                os.setxattr(self.fd, _ACL, wanted.acl)
        except OSError:
            mode &= 0o600 if wanted.acl else 0o600 | mode >> 3 & 6
        return mode

    def _copy_access(self, wanted: _Access) -> None:
        """The journal's access is never wider on the way than at its end."""
        with suppress(OSError):
            os.fchmod(self.fd, 0o600)
        with suppress(OSError):
            os.removexattr(self.fd, _ACL)
        mode = self._copy_group_and_acl(wanted)
        with _trying("set the journal's permissions", self._path):
            try:
                os.fchmod(self.fd, mode)
            except OSError as error:
                # EPERM can mean a file system without permissions.
                if error.errno != errno.EPERM:
                    raise
            os.fsync(self.fd)
        if _Access.of(self.fd, self._path).grants_more(wanted):
            raise self._refusal("it is open to users that its file is not")

    def _create(self, wanted: _Access) -> None:
        try:
            with _trying("create the journal", self._path, EACCES="its directory must be writable"):
                self.fd = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        except FileExistsError:
            raise self._refusal(_CONTENDED, errno.EBUSY) from None
        self._made = True
        self._cleanup.callback(os.close, self.fd)
        self._copy_access(wanted)

    def _prepare(self, control: int, file: int) -> None:
        wanted = _Access.of(file, self._path)
        if self.fd < 0:
            self._create(wanted)
            return
        log, status = _Access.of(self.fd, self._path), os.fstat(self.fd)
        trusted = log.uid in (wanted.uid, os.geteuid(), 0)
        contents = self._contents(status.st_size, file)
        differs = log.uid != wanted.uid or log.grants_more(wanted) or wanted.grants_more(log)

        # It is made anew, since whoever could open it may have it open still.
        if contents is _Contents.NOTHING and (differs or status.st_nlink > 1):
            if status.st_size and (code := self._probe(control)):
                raise self._refusal("it is already attached, or no node can be made", code)
            if not self._locked:
                raise self._refusal(_CONTENDED, errno.EBUSY)
            try:
                os.unlink(self._path)
            except OSError as error:
                if not trusted and error.errno == errno.EPERM:
                    self._check_sticky()
            else:
                self._create(wanted)
                return
        if not trusted:
            raise self._refusal("it belongs to another user, so it is not trusted")
        # The kernel refuses it, and it is not ours to change.
        if contents is _Contents.NO_JOURNAL:
            return
        if contents is _Contents.A_COMMIT and log.grants_more(wanted, _WRITE):
            raise self._refusal(
                "it can be written by users who cannot write its file, so it is not trusted"
            )

        # Its contents may be another file's, that had this name before. They get no new readers.
        if status.st_size:
            if log.grants_more(wanted):
                self._copy_access(log._replace(mode=0o600, acl=b""))
        elif differs:
            self._copy_access(wanted)


def attach(
    path: str | os.PathLike[str],
    *,
    readonly: bool = False,
    transactional: bool = False,
    max_resident: int | None = None,
    adopt_journal: bool = False,
) -> str:
    """Make a /dev/altmmapN over the file, which stays until destroy(), and return its path.

    A sync of the node commits its changes to the file, all or none, through FILE.journal. This
    creates that journal, or finishes the commit that a crash left in it. A `transactional` node
    commits only when it is synced. `max_resident` bounds the node's memory, in bytes.
    `adopt_journal` accepts a journal that was written for the file that this one is a copy of.
    """
    path = os.fsdecode(path)
    if readonly and transactional:
        raise _abi.failure(errno.EINVAL, "attach", "it is both read-only and transactional", path)
    if max_resident is not None and max_resident < _MIN_RESIDENT:
        cause = f"max_resident is less than {_MIN_RESIDENT} bytes"
        raise _abi.failure(errno.EINVAL, "attach", cause, path)
    flags = _READONLY if readonly else _TRANSACTIONAL if transactional else 0
    flags |= _ADOPT if adopt_journal else 0

    with _control() as control, ExitStack() as cleanup:
        # Every symbolic link to the file must lead to the same journal.
        with _trying("open", path):
            os.stat(path)  # realpath() alone would take "" and "FILE/".
            real = os.path.realpath(path, strict=True)
        file = _open_regular(cleanup, real, os.O_RDONLY if readonly else os.O_RDWR)
        journal = _Journal(cleanup, real + ".journal")
        try:
            if readonly:
                journal.open(os.O_RDONLY)
            else:
                journal.open_to_write(control.fileno(), file)
            node = ATTACH(control.fileno(), path, max_resident or 0, file, journal.fd, flags)
            if not readonly:
                _check_still_there(control.fileno(), node, file, real)
        # A signal handler can raise after the node is made. abandon() then leaves the journal.
        except BaseException as error:
            journal.abandon(control.fileno())
            mark = _mark_of(file)
            if mark is not None and isinstance(error, OSError) and error.errno == errno.EUCLEAN:
                raise _needs_journal(mark, path) from None
            raise
    return f"{_abi.NODE_PREFIX}{node}"
