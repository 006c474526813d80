# SPDX-License-Identifier: GPL-2.0
"""Write tracking."""

from array import array

from . import _abi
from ._handle import Handle

_FIRST_CAPACITY = 256


class Tracker(Handle):
    """What Memory.track() returns. select() finds it readable while there is something new."""

    size: int | None = None
    """The object's size at the last collect()."""

    def collect(self) -> list[tuple[int, int]]:
        """The (offset, length) of each run of pages changed since the last call, ascending."""
        ranges: list[tuple[int, int]] = []
        capacity = _FIRST_CAPACITY
        # The room doubles, so that no writer can keep this going.
        while True:
            words = array("Q", bytes(16 * capacity))
            _, self.size, _, count, remaining, _ = _abi.COLLECT.query(
                self.fileno(), self.path, words.buffer_info()[0], 0, capacity
            )
            ranges += zip(words[0 : 2 * count : 2], words[1 : 2 * count : 2])
            if not remaining:
                return _merged(ranges)
            capacity = 2 * max(capacity, remaining)


def _merged(ranges: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """A page that is written between two rounds comes out of order, or twice."""
    merged: list[tuple[int, int]] = []
    for offset, length in sorted(ranges):
        end = offset + length
        if merged and offset <= sum(merged[-1]):
            end = max(end, sum(merged[-1]))
            offset = merged.pop()[0]
        merged.append((offset, end - offset))
    return merged
