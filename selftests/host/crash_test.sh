#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Real crashes: a guest commits numbered states to a backed file on ext4, and renames
# and links it, until QEMU is killed. The next boot must find exactly the last acknowledged
# state or the one after it, under any name, and then writes on. ALTMMAP_CRASH_CUTS says how often.
#
# The seed fixes the states, and after how many commits and milliseconds each cut
# comes. Where that lands within a commit depends on the machine.

set -u
PATH=$PATH:/usr/sbin:/sbin
top=$(cd "$(dirname "$0")/../.." && pwd)
cuts=${ALTMMAP_CRASH_CUTS:-4}
seed=${ALTMMAP_SEED:-$RANDOM}
if ! [[ $cuts =~ ^[1-9][0-9]{0,5}$ && $seed =~ ^(0|[1-9][0-9]*)$ ]]; then
	echo "$0: ALTMMAP_CRASH_CUTS must be from 1 to 999999, and SEED a decimal number" >&2
	exit 2
fi
RANDOM=$seed

mkdir -p "$top/build"
work=$(mktemp -d "$top/build/crash.XXXXXX") || exit
trap '[[ ! -s $work/pid ]] || kill -KILL "$(<"$work/pid")"; wait; rm -rf "$work"' EXIT
mkfifo "$work/lines"

# boot create|write|check: sets found, notes, acknowledged and status.
boot()
{
	local left=$((1 + RANDOM % 12)) pause word number note vm

	printf -v pause 0.%03d $((RANDOM % 200))
	found='' notes=''
	"$top/scripts/vm" --disk "$work/disk" --scratch 16M --memory 512M --timeout 600 \
		--pidfile "$work/pid" --log "$top/build/logs/crash.console" \
		"mount -t ext4 /dev/disk1 /mnt && cd /mnt && numbered $1 $seed $cut" >"$work/lines" &
	vm=$!
	# A line that the cut leaves unfinished is not read, so its number is not counted.
	while read -r word number note; do
		case $word in
		found)
			found=$number acknowledged=$number notes=$note
			;;
		committed)
			acknowledged=$number
			((--left)) || { sleep "$pause" && kill -KILL "$(<"$work/pid")"; }
			;;
		*)
			echo "# $word $number $note"
			;;
		esac
	done <"$work/lines"
	wait $vm
	status=$?
}

give_up()
{
	echo "not ok $cut cut $cut: $1"
	cp "$work/disk" "$top/build/logs/crash.img"
	echo "# SEED=$seed; see crash.console and the disk, crash.img, in build/logs"
	exit 1
}

echo 'TAP version 13'
echo "1..$cuts"
echo "# SEED=$seed"
mke2fs -q -t ext4 -b 4096 "$work/disk" 32M >/dev/null || exit
cut=1 mends=0 refusals=0
boot create
for ((; cut <= cuts; cut++)); do
	((status == 137)) || give_up "the writer ended by itself, with status $status"
	oldest=$acknowledged
	if ((cut < cuts)); then
		boot write
	else
		boot check
		((status == 0)) || give_up "the check ended with status $status"
	fi
	[[ $found ]] || give_up "no state was recovered; $oldest was acknowledged"
	((found == oldest || found == oldest + 1)) ||
		give_up "found state $found, but $oldest was acknowledged"
	[[ $notes != *mended* ]] || ((++mends))
	[[ $notes != *refused* ]] || ((++refusals))
	echo "ok $cut cut $cut"
	echo "# acknowledged $oldest, found $found${notes:+: $notes}"
done
echo "# $cuts cuts in $found commits; $mends left a mix of states for the journal to mend;"
echo "# $refusals were refused with the journal beside the name, and took the one that they named"
