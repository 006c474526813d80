#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The other words that altmmapctl takes for a command, and what it suggests for the rest.

# shellcheck source=expect.sh
. "$(dirname "$0")/expect.sh"
build_tool

answer()
{
	altmmapctl "$@" 2>&1
	echo "status $?"
}

# suggests ADVICE WORD...
suggests()
{
	advice=$1
	shift
	# shellcheck disable=SC2016
	for word; do
		expect "'$word' leads to ${advice:-no guess}" "$(answer "$word" | sed -n '1p; $p')" \
			"altmmapctl: unknown command '$word'${advice:+; try '$advice'}
status 2"
	done
}

expect 'ls is list' "$(answer ls --json)" "$(answer list --json)"
expect 'rm is destroy' "$(answer rm)" "$(answer destroy)"
expect version "$(answer version | xargs)" \
	"altmmapctl $(sed -n 's/^#define ALTMMAP_VERSION\s*"\(.*\)"/\1/p' uapi/altmmap.h) status 0"
expect '--version is version' "$(answer --version)" "$(answer version)"
expect 'version takes no argument' "$(answer version x | tail -n1)" 'status 2'
for pair in ls:list rm:destroy version:version; do
	word=${pair%:*} name=${pair#*:}
	expect "$word --help" "$(answer "$word" --help | sed -n '2p; $p' | awk '{ print $2 }' | xargs)" \
		"$name 0"
	expect "help $word" "$(answer help "$word")" "$(answer "$name" --help)"
done

suggests 'altmmapctl destroy' remove delete destory delte
suggests 'altmmapctl create' new craete creat
suggests 'altmmapctl create --backing FILE' attach
suggests 'altmmapctl info' show status stat inof
suggests 'altmmapctl list' lsit LIST --list
suggests 'altmmapctl rollback' restore rolbak roll-back
suggests 'altmmapctl snapshot' snap
suggests 'altmmapctl crashtest' crash
suggests 'altmmapctl version' -V
suggests 'mount -t altmmap none DIRECTORY' mount
suggests 'umount DIRECTORY' umount
suggests '' frob cr '' "$(printf %0200d 0)"
expect_done
