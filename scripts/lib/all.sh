# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The one file that a host script sources.

# shellcheck source=scripts/lib/common.sh
. "$(dirname "${BASH_SOURCE[0]}")/common.sh"
. "$top/scripts/lib/apt.sh"
. "$top/scripts/lib/source.sh"
. "$top/scripts/lib/kernel.sh"
. "$top/scripts/lib/userland.sh"
. "$top/scripts/lib/build.sh"
