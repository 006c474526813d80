#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# What "make run" shows, inside the guest. It fails if anything is not as it says.

set -e

show()
{
	printf '$'
	for word; do
		case $word in
		*' '*)	printf " '%s'" "$word" ;;
		*)	printf ' %s' "$word" ;;
		esac
	done
	echo
	"$@"
}

# crashtest MODE STATUS
crashtest()
{
	status=0
	show altmmapctl crashtest /mnt --strict --setup 'publish init db' \
		--run "publish $1 db 1" --check 'publish check db' 2>/tmp/errors || status=$?
	[ "$status" = "$2" ] && return
	cat /tmp/errors >&2
	exit 1
}

printf '\n== mmap on the node, in Linux %s\n' "$(uname -r)"
show demo_mmap /dev/altmmap0
show altmmapctl list

printf '\n== Power cuts find a bug: a header and its data in one msync\n'
show mount -t altmmap none /mnt
crashtest unsafe 1

printf '\n== With the data synced first, every cut is survived\n'
crashtest safe 0
umount /mnt

printf '\n"make shell" gives a prompt in this guest; docs/examples.md has more to try.\n'
