# SPDX-License-Identifier: GPL-2.0
"""The ioctls of uapi/altmmap.h, and what their errors mean."""

import errno
import fcntl
import os
import struct

CONTROL_PATH = "/dev/altmmap-control"
NODE_PREFIX = "/dev/altmmap"

HUGE, UNTRACKED = 1, 2
ON = {"read": 1, "write": 2, "sync": 3}
ALWAYS = 1_000_000
RULE_LOSE, RULE_ID = 1, 2
POWER_OFF = 2

# The direction bits of an ioctl's number.
if os.uname().machine.startswith(("alpha", "mips", "ppc", "sparc")):
    _IN, _OUT = 4 << 29, 2 << 29
elif os.uname().machine.startswith("parisc"):
    _IN, _OUT = 2 << 30, 1 << 30
else:
    _IN, _OUT = 1 << 30, 2 << 30

_COMMON_CAUSES = {
    "EBADF": "it is not open for the access that this needs",
    "EFBIG": "the size or range is over a limit: 1 PiB, or RLIMIT_FSIZE",
    "ENOSPC": "no room under max_memory or the mount's size=",
    "ENOTTY": "this needs a node or a file of altmmap",
    "EPERM": "it belongs to another user",
    "EROFS": "it is read-only",
}


def failure(code: int, action: str, cause: str | None, path: str | None) -> OSError:
    """The subclass of OSError for the errno `code`."""
    return OSError(code, f"cannot {action}: {cause or os.strerror(code)}", path)


class Call:
    """One ioctl: the layout of its struct, and the causes of its errors by errno's name."""

    def __init__(self, direction: int, number: int, layout: str, action: str, **causes: str):
        self._struct = struct.Struct("=" + layout)
        self._request = direction | self._struct.size << 16 | 0xBC << 8 | number
        self._action = action
        self._causes = {
            getattr(errno, name): cause for name, cause in (_COMMON_CAUSES | causes).items()
        }

    def _run(self, fd: int, path: str | None, fields: tuple[int, ...]) -> tuple[int, bytearray]:
        buffer = bytearray(self._struct.size)
        fields += self._struct.unpack(buffer)[len(fields) :]
        try:
            self._struct.pack_into(buffer, 0, *fields)
        except struct.error:
            raise ValueError(
                f"cannot {self._action}: a number is negative, too large or not an integer"
            ) from None
        try:
            return fcntl.ioctl(fd, self._request, buffer), buffer
        except OSError as error:
            code = error.errno
            if code is None:  # a signal handler's, such as TimeoutError
                raise
            raise failure(code, self._action, self._causes.get(code), path) from None

    def __call__(self, fd: int, path: str | None, *fields: int) -> int:
        """Return the ioctl's result. Fields left out are zero; `path` is for messages."""
        return self._run(fd, path, fields)[0]

    def query(self, fd: int, path: str | None, *fields: int) -> tuple[int, ...]:
        """The same, but return the fields as the kernel left them."""
        return self._struct.unpack(self._run(fd, path, fields)[1])


_UNTRACKED = "it is untracked, so writes to it go unnoticed"
_NOT_SNAPSHOT = "that is not a snapshot"
_NODES = {"ENOSPC": "all node numbers are taken", "EDQUOT": "you have as many nodes as a user may"}
_RULES = {"ENOTTY": "of directories, only the root of a mount takes rules"}
_CLONES = {"EOPNOTSUPP": _UNTRACKED, "EMFILE": "too many clones or open files"}
_NO_CUTS = "power cuts do not work on what is untracked or backed"

CREATE = Call(_IN, 0x00, "QII", "create a node", **_NODES)
DESTROY = Call(_IN, 0x01, "II", "destroy the node", EBUSY="it is open or mapped")
CREATE_FD = Call(_IN, 0x02, "QII", "create memory")
PUBLISH = Call(
    _IN, 0x03, "iI", "publish", EINVAL=_NOT_SNAPSHOT, EEXIST="it has a node already", **_NODES
)
CREATE_CLONE = Call(_IN, 0x05, "iI", "clone to a node", **_CLONES, **_NODES)
INFO = Call(_OUT, 0x10, "11Q4I", "get the size and counters")
RESIZE = Call(_IN, 0x11, "QII", "resize")
RESERVE = Call(_IN, 0x12, "QQII", "reserve", EINVAL="the range is empty, or not within the size")
PUNCH = Call(_IN, 0x13, "QQII", "punch", EINVAL="the range is empty")
TRACK = Call(
    _IN, 0x15, "II", "track", EOPNOTSUPP=_UNTRACKED, EMFILE="too many trackers or open files"
)
TAKE_SNAPSHOT = Call(
    _IN, 0x16, "II", "take a snapshot",
    EOPNOTSUPP=_UNTRACKED, EMFILE="too many snapshots or open files",
)
ROLLBACK_IDLE = 1 << 0
ROLLBACK = Call(
    _IN, 0x17, "iI", "roll back",
    EOPNOTSUPP=_UNTRACKED, EINVAL=_NOT_SNAPSHOT, EXDEV="that is a snapshot of another object",
)
CLONE = Call(_IN, 0x19, "II", "clone", **_CLONES)
COLLECT = Call(_IN | _OUT, 0x20, "QQ4I", "collect")
RULE_ADD = Call(
    _IN, 0x30, "5Q6I", "inject",
    EINVAL="error is 1 to 511, delay_ms 1 to 60000, lose needs a sync that fails,"
    " and the module must be 1.2 or later",
    ENOSPC="it has as many rules as it may",
    EOPNOTSUPP="write rules need what is tracked, and lose also what is not backed",
    **_RULES,
)
RULE_INFO = Call(_IN | _OUT, 0x32, "IIQQ5Q6I", "read a rule", **_RULES)
RULE_REMOVE = Call(_IN | _OUT, 0x33, "IIQQ", "remove a rule", **_RULES)
ARM = Call(
    _IN, 0x40, "II", "arm",
    EBUSY="something around or inside it is armed, or the power is off",
    ENOSPC="too many directories are armed, or the store is full",
    EOPNOTSUPP=_NO_CUTS,
)
DISARM = Call(_IN, 0x41, "II", "disarm", EBUSY="a directory above it is what was armed")
CUT = Call(
    _IN, 0x42, "QQII", "cut the power",
    EBUSY="it is off already",
    EINVAL="keep_percent is 0 to 100",
    ENODATA="it is not armed",
)
POWER = Call(_OUT, 0x43, "QQII", "use it", ENOTTY="it is not an altmmap node, file or mount")
