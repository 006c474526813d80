#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Every shell session in these pages prints what the page says.

# The examples are compiled with the host's own cc.
[ "$KERNEL" != arm64 ] || KERNEL=6.12
exec python3 "$(dirname "$0")/examples.py" README.md docs/examples.md docs/faults.md \
	docs/models.md docs/backing.md
