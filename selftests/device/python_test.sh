#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The Python package: each test_*.py, and the examples in docs/libraries.md.
# shellcheck disable=SC2317

# shellcheck source=../lib/tap.sh
. "$(dirname "$0")/lib/tap.sh"

data=$(cd "$(dirname "$0")/data" && pwd)

# One run for all files, since starting pytest is most of the time.
package_and_manual()
{
	require python3
	missing=$(python3 -c 'from importlib.util import find_spec
print(*(name for name in ("altmmap", "numpy", "pytest") if not find_spec(name)))')
	[ -z "$missing" ] || skip "needs the Python packages: $missing"
	mount_altmmap size=1M
	# The manual is not there in a copy of the selftests alone.
	exits 0 env ALTMMAP_MOUNT="$mnt" PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 python3 -B -m pytest -v \
		-W error -p no:cacheprovider "$data"/test_*.py
	[ ! -e "$data/test_manual.py" ] ||
		contains "$out" 'kills_the_reader PASSED' 'flushed_survives PASSED' \
			'array_is_rolled_back PASSED' 'fill_their_rows PASSED' 'starts_clean[2] PASSED'
}

tap_case package_and_manual
tap_done
