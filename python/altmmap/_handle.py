# SPDX-License-Identifier: GPL-2.0
"""Owning a descriptor."""

import os
import warnings
from typing import Self


class Handle:
    """A descriptor that `with` or close() closes."""

    def __init__(self, fd: int, path: str | None = None) -> None:
        """Take over `fd`."""
        self._fd = fd
        self.path = path
        """What it was opened by, or None."""

    def fileno(self) -> int:
        """The descriptor, for os.pread(), os.fsync(), select() and the like."""
        if self._fd < 0:
            raise ValueError(f"this {type(self).__name__} is closed")
        return self._fd

    def close(self) -> None:
        """Close the descriptor, if it is open. Mappings stay valid."""
        fd, self._fd = self._fd, -1
        if fd >= 0:
            os.close(fd)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __del__(self) -> None:
        if self._fd >= 0:
            self.close()
            warnings.warn(f"unclosed altmmap.{type(self).__name__}", ResourceWarning, source=self)

    def __reduce__(self) -> str:
        # A copy would close the descriptor a second time.
        raise TypeError(f"cannot copy or pickle a {type(self).__name__}")
