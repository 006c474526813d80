# SPDX-License-Identifier: GPL-2.0
"""Owning a descriptor."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing import reduction
from typing import Any, Self


class Handle:
    """A descriptor that `with` or close() closes, and that multiprocessing can pass on."""

    _received = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        reduction.register(cls, _send)

    def __init__(self, fd: int, path: str | None = None) -> None:
        """Take over `fd`."""
        self._fd = fd
        self._undos: dict[Callable[[], object], int] = {}
        self.path = path
        """What it was opened by, or None."""

    def fileno(self) -> int:
        """The descriptor, for os.pread(), os.fsync(), select() and the like."""
        if self._fd < 0:
            raise ValueError(f"this {type(self).__name__} is closed")
        return self._fd

    def close(self) -> None:
        """Close the descriptor, if it is open. Mappings stay valid."""
        try:
            for undo in reversed(list(self._undos)):
                self._undo(undo)
        finally:
            fd, self._fd = self._fd, -1
            if fd >= 0:
                os.close(fd)

    def _undo(self, undo: Callable[[], object]) -> None:
        if self._undos.pop(undo, None) == os.getpid():
            undo()

    @contextmanager
    def _undone_by(self, undo: Callable[[], object]) -> Iterator[None]:
        """Call `undo` when the block ends or this is closed, but not in a forked child."""
        self._undos[undo] = os.getpid()
        try:
            yield
        finally:
            self._undo(undo)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __del__(self) -> None:
        if self._fd >= 0:
            self.close()
            # A worker did not open its argument, and need not close it.
            if not self._received:
                name = type(self).__name__
                warnings.warn(f"unclosed altmmap.{name}", ResourceWarning, source=self)

    def __reduce__(self) -> str:
        # A copy would close the descriptor a second time.
        raise TypeError(f"only multiprocessing can copy or pickle a {type(self).__name__}")

    def _sent_state(self) -> dict[str, object]:
        """The attributes that go to another process along with the descriptor."""
        return vars(self) | {"_undos": {}}


def _send(handle: Handle) -> tuple[Any, tuple[Any, ...]]:
    return _receive, (type(handle), reduction.DupFd(handle.fileno()), handle._sent_state())


def _receive(kind: type[Handle], descriptor: Any, state: dict[str, object]) -> Handle:
    fd = descriptor.detach()
    os.set_inheritable(fd, False)
    handle = kind.__new__(kind)
    vars(handle).update(state, _fd=fd, _received=True)
    return handle
