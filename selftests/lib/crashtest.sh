# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh disable=SC2154
# For the tests of altmmapctl crashtest, after tap.sh.

export tmp

# crashtest STATUS ARGUMENT...
crashtest()
{
	status=$1
	shift
	is_mounted || mount_altmmap
	exits "$status" altmmapctl crashtest "$mnt" "$@"
	equal "$(echo "$mnt"/crashtest.*)" "$mnt/crashtest.*"
}

# The first command that the last run printed fails in the same way.
reproduces()
{
	first=$(echo "$out" | sed -n '/^FAILED/,$p' | sed '/ crashtest /q')
	exits 1 sh -c "$(echo "$first" | tail -n1)"
	contains "$out" "$first" '1 trial, 1 failed'
}

# causes N: the last run printed so many.
causes()
{
	[ "$(echo "$out" | grep -c '^FAILED')" = "$1" ] || die "not $1 causes:" "$out"
}
