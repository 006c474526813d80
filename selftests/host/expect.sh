# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh
# TAP for host tests, which cannot use lib/tap.sh: that cleans up nodes and mounts.

count=0 failed=0

# expect NAME GOT WANTED
expect()
{
	count=$((count + 1))
	if [ "$2" = "$3" ]; then
		echo "ok $count $1"
	else
		echo "not ok $count $1: got '$2', not '$3'"
		failed=1
	fi
}

expect_done()
{
	echo "1..$count"
	exit $failed
}
