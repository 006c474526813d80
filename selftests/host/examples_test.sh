#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Every example in the README and docs/examples.md prints what the page says.

# The examples are compiled with the host's own cc.
[ "$KERNEL" != arm64 ] || KERNEL=6.12
exec python3 "$(dirname "$0")/examples.py" README.md docs/examples.md
