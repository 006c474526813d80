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

# Put a fresh altmmapctl on the PATH, until the test ends.
build_tool()
{
	build=$(mktemp -d) || exit
	trap 'rm -rf "$build"' EXIT
	make -s -j2 -C tools O="$build" CFLAGS=-O0 || exit
	PATH=$build:$PATH
}

expect_done()
{
	echo "1..$count"
	exit $failed
}
