# SPDX-License-Identifier: GPL-2.0
"""Memory to map, with write tracking, snapshots, clones, faults and power cuts.

    with altmmap.create(1 << 20) as memory, memory.mmap() as view:
        with memory.snapshot() as clean, memory.track() as tracker:
            view[8192] = 1
            tracker.collect()       # a list of (offset, length)
            memory.rollback(clean)

This needs the altmmap kernel module. What that refuses raises an OSError that names the cause.
"""

from ._attach import attach
from ._faults import Power, Rule
from ._memory import Info, Memory, create, create_node, destroy, open
from ._tracker import Tracker

# ALTMMAP_VERSION in uapi/altmmap.h. python_test.sh compares them.
__version__ = "1.2.0"

__all__ = [
    "Info",
    "Memory",
    "Power",
    "Rule",
    "Tracker",
    "attach",
    "create",
    "create_node",
    "destroy",
    "open",
]
