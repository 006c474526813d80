# SPDX-License-Identifier: GPL-2.0
"""Injection rules and power cuts."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

from . import _abi
from ._handle import Handle

_NEVER = 1 << 62  # hits to skip


class Rule:
    """What Memory.inject() yields. Its counts can still be read after the block."""

    def __init__(self, target: Handle, index: int) -> None:
        self._target = target
        self._index: int | None = index
        self._earlier = (0, 0)

    def _counts(self) -> tuple[int, int]:
        hits, fired = self._earlier
        if self._index is None:
            return hits, fired
        info = _abi.RULE_INFO.query(self._target.fileno(), self._target.path, self._index)
        return hits + info[2], fired + info[3]

    @property
    def hits(self) -> int:
        """The accesses that it covered."""
        return self._counts()[0]

    @property
    def fired(self) -> int:
        """The accesses that it failed or delayed."""
        return self._counts()[1]


def _read_rules(target: Handle) -> Iterator[tuple[int, ...]]:
    """Each as hits, fired and the fields of struct altmmap_rule."""
    for index in count():
        try:
            yield _abi.RULE_INFO.query(target.fileno(), target.path, index)[2:]
        except FileNotFoundError:
            return


def _remove(target: Handle, active: list[Rule], index: int) -> None:
    """The kernel only removes all rules, so add the others again with what is left of them."""
    rules = list(_read_rules(target))
    _abi.RULE_CLEAR(target.fileno(), target.path)
    for hits, fired, offset, length, skip, times, *rest in rules[:index] + rules[index + 1 :]:
        skip = _NEVER if times and fired >= times else max(skip - hits, 0)
        times = max(times - fired, 0)
        _abi.RULE_ADD(target.fileno(), target.path, offset, length, skip, times, *rest)

    for rule in active:
        if rule._index is None or rule._index >= len(rules):
            rule._index = None
            continue
        hits, fired = rules[rule._index][:2]
        rule._earlier = (rule._earlier[0] + hits, rule._earlier[1] + fired)
        rule._index = None if rule._index == index else rule._index - (rule._index > index)


@contextmanager
def injected(target: Handle, active: list[Rule], *fields: int) -> Iterator[Rule]:
    """`active` holds the rules that are in force through `target`."""
    rule = Rule(target, len(list(_read_rules(target))))
    _abi.RULE_ADD(target.fileno(), target.path, *fields)
    active.append(rule)
    try:
        yield rule
    finally:
        if rule._index is not None:
            _remove(target, active, rule._index)
        active.remove(rule)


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
    try:
        yield Power(target)
    finally:
        _abi.DISARM(target.fileno(), target.path)
