# SPDX-License-Identifier: GPL-2.0
"""Injection rules and power cuts."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from . import _abi
from ._handle import Handle


class Rule:
    """What Memory.inject() yields. Its counts can still be read after the block."""

    def __init__(self, target: Handle, identity: int) -> None:
        self._target = target
        self._final: tuple[int, ...] | None = None
        self.id = identity
        """As `altmmapctl info` shows it."""

    def _read(self) -> tuple[int, ...] | None:
        """The counts, or None if the rule is gone."""
        with suppress(FileNotFoundError):
            info = _abi.RULE_INFO.query(
                self._target.fileno(), self._target.path, self.id, _abi.RULE_ID
            )
            if info[0] == self.id:
                return info[2:4]
        return None

    def _counts(self) -> tuple[int, ...]:
        counts = self._final or self._read() or self._final
        if not counts:
            raise _abi.failure(
                errno.ENOENT, "read a rule", "something else removed it", self._target.path
            )
        return counts

    def _remove(self) -> None:
        # Another thread may find the rule gone before the removal has given us its counts.
        self._final = self._read()
        with suppress(FileNotFoundError):
            removed = _abi.RULE_REMOVE.query(self._target.fileno(), self._target.path, self.id)
            self._final = removed[2:]

    @property
    def hits(self) -> int:
        """The accesses that it covered."""
        return self._counts()[0]

    @property
    def fired(self) -> int:
        """The accesses that it failed or delayed."""
        return self._counts()[1]


@contextmanager
def injected(target: Handle, *fields: int) -> Iterator[Rule]:
    """`fields` are those of struct altmmap_rule, whose flags ask for the id."""
    rule = Rule(target, _abi.RULE_ADD(target.fileno(), target.path, *fields))
    with target._undone_by(rule._remove):
        yield rule


class Power:
    """What Memory.arm() yields."""

    def __init__(self, target: Handle) -> None:
        self._target = target

    def cut(self, *, keep_percent: int = 0, seed: int = 0, at_sync: int = 0) -> None:
        """Return to what was synced. Each other page survives with a chance of `keep_percent`.

        With `at_sync`, cut just before that many syncs from now instead. Syncs then fail with
        EIO, until a plain cut() brings back the power and the contents of that moment.
        """
        _abi.CUT(self._target.fileno(), self._target.path, at_sync, seed, keep_percent)

    @property
    def syncs(self) -> int:
        """The syncs that took effect since arming."""
        return _abi.POWER.query(self._target.fileno(), self._target.path)[0]

    @property
    def off(self) -> bool:
        """Has a scheduled cut struck?"""
        return _abi.POWER.query(self._target.fileno(), self._target.path)[2] == _abi.POWER_OFF


@contextmanager
def armed(target: Handle) -> Iterator[Power]:
    _abi.ARM(target.fileno(), target.path)
    with target._undone_by(lambda: _abi.DISARM(target.fileno(), target.path)):
        yield Power(target)
