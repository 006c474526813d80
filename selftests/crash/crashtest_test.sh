#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# altmmapctl crashtest passes sound programs, catches unsound ones, and cleans up.
# The commands in single quotes are for crashtest's shell to expand.
# shellcheck disable=SC2016,SC2317

# shellcheck source=../lib/tap.sh
. "$(dirname "$0")/lib/tap.sh"
# shellcheck source=../lib/crashtest.sh
. "$(dirname "$0")/lib/crashtest.sh"

# gone FILE: no process whose number is in it is left.
gone()
{
	[ -s "$1" ]
	while read -r pid; do
		[ ! -e "/proc/$pid" ] || die "process $pid is left"
	done <"$1"
}

cuts_are_exact()
{
	crashtest 0 --keep 0 --setup 'echo setup >f' \
		--run 'for n in 1 2; do echo $n >>f; sync f; echo synced $n; done; echo lost >>f' \
		--check 'echo $(cat f) / $(cat "$ALTMMAP_RUN_OUTPUT") >>"$tmp/seen"'
	contains "$out" 'makes 2 syncs' '3 trials, 0 failed'
	contains "$err" 'cut 1 of 3'
	equal "$(cat seen)" 'setup /
setup 1 / synced 1
setup 1 2 / synced 1 synced 2'
}

header_with_its_data_is_caught()
{
	page=$(getconf PAGESIZE)
	crashtest 1 --setup "publish init 'a \$f'" --run "publish unsafe 'a \$f' 1" \
		--check "publish check 'a \$f'"
	contains "$out" 'FAILED at sync 1' 'counts record 1' '4 distinct outcomes' \
		"cut before msync(a \$f): a \$f 0-$((page - 1)) reached the disk, a \$f $page-"
	causes 1
	reproduces
}

header_after_its_data_passes()
{
	crashtest 0 --setup 'publish init f' --run 'publish safe f 1' --check 'publish check f'
	contains "$out" 'makes 2 syncs' 'no more exist at 3 of them' ', 0 failed'
}

lmdb_passes()
{
	require lmdb_bank
	crashtest 0 --seeds 2 --setup 'lmdb_bank init .' --run 'lmdb_bank run . 2' \
		--check 'lmdb_bank check . "$ALTMMAP_RUN_OUTPUT"'
	contains "$out" 'makes 4 syncs' ', 0 failed'
}

# The check asks for a sound database, not for the latest one.
lmdb_without_syncs_is_caught()
{
	require lmdb_bank
	crashtest 1 --setup 'lmdb_bank init .' --run 'lmdb_bank run . 3 writemap nosync' \
		--check 'lmdb_bank check .'
	contains "$out" 'makes 0 syncs' 'FAILED at exit' 'reached the disk, data.mdb'
	reproduces
}

# sqlite STATUS JOURNAL-MODE SYNCHRONOUS SEEDS
sqlite()
{
	require sqlite3
	sqlite3 db "PRAGMA journal_mode=$2; CREATE TABLE t(n, padding);
		INSERT INTO t SELECT 0, zeroblob(2000) FROM generate_series(1, 16)"
	# All rows are at one version, and that is at least the one acknowledged.
	crashtest "$1" --seeds "$4" --setup "cp $tmp/db ." \
		--run "sqlite3 db 'PRAGMA synchronous=$3; UPDATE t SET n = 1' '.print done'" \
		--check 'test "$(sqlite3 db "PRAGMA integrity_check;
			SELECT count(*), max(n) - min(n),
			min(n) >= length(readfile('"'\$ALTMMAP_RUN_OUTPUT'"')) / 5 FROM t")" = "ok
16|0|1"'
	if [ "$1" = 0 ]; then
		lacks "$out" 'makes 0 syncs'
	else
		contains "$out" 'did not' 'trials failed from this cause'
		lacks "$out" 'nothing was lost'
	fi
}

other_files_are_unharmed()
{
	mount_altmmap
	mkdir "$mnt/armed"
	echo synced >"$mnt/armed/f"
	altmmapctl powercut "$mnt/armed" --arm
	echo unsynced >"$mnt/armed/f"
	echo unsynced >"$mnt/f"
	crashtest 0 --keep 0 --check 'test ! -s f -o -e late' \
		--run 'ln -s .. up; mkdir -p a/b; echo x >>../log; echo x >f; sync f; : >late'
	holds "$mnt/f" unsynced
	holds "$mnt/armed/f" unsynced
	equal "$(wc -l <"$mnt/log")" 3
	# Nor was the other directory synced or disarmed.
	altmmapctl powercut "$mnt/armed"
	holds "$mnt/armed/f" synced
}

trials_are_bounded_and_spread()
{
	crashtest 0 --max-trials 3 --run 'for n in 1 2 3 4 5 6 7 8; do echo $n >f; sync f; echo; done' \
		--check 'wc -l <"$ALTMMAP_RUN_OUTPUT" >>"$tmp/seen"'
	contains "$out" 'Trying 3 of 9 cuts' '3 trials, 0 failed'
	equal "$(xargs <seen)" '2 5 8'
}

# A seed picks the pages that the module's own cut picks.
seeds_agree_with_the_module()
{
	mount_altmmap
	write='head -c 300000 /dev/zero | tr "\\0" x >f'
	for seed in 1 4294967298; do
		mkdir "$mnt/$seed"
		altmmapctl powercut "$mnt/$seed" --arm
		(cd "$mnt/$seed" && sh -c "$write")
		altmmapctl powercut "$mnt/$seed" --keep 30 --seed "$seed"
		crashtest 0 --at-sync exit --keep 30 --seed "$seed" --run "$write" --check "cmp f ../$seed/f"
	done
	exits 1 cmp "$mnt/1/f" "$mnt/4294967298/f"
}

rules_hit_only_the_commands()
{
	mount_altmmap
	altmmapctl inject "$mnt" --on write --range 4k: --fail
	set -- --run 'echo x >f; truncate -s 8k f' --at-sync exit
	crashtest 1 "$@" --keep 0 --check 'test -s f'
	contains "$out" '100% of the unsynced pages did not reach the disk' '--keep 0 --seed'
	exits 0 altmmapctl info "$mnt"
	contains "$out" 'hits 0'
	crashtest 1 "$@" --strict --check true
	contains "$err" 'do not go with'
}

more_is_written_than_can_be_recorded()
{
	limit=/sys/module/altmmap/parameters/max_memory
	read -r before <"$limit"
	trap 'echo "$before" >"$limit"; stop_jobs' EXIT
	read -r used </sys/class/misc/altmmap-control/used_memory
	echo $((used + 1048576)) >"$limit"
	set -- --at-sync exit --keep 0 --check 'test -s f' --run \
		'for n in 1 2 3 4 5 6; do dd if=/dev/urandom of=f bs=256k count=1 conv=notrunc,fsync; done'
	crashtest 0 "$@"
	contains "$out" 'no room for a recording'
	crashtest 1 "$@" --strict
	contains "$err" max_memory
}

both_ends_of_the_output_are_shown()
{
	crashtest 1 --run 'echo x >f' --check 'echo first; seq 1000 3000; echo last; false'
	contains "$out" '| first' '| ...' '| last'
	lacks "$out" '| 2000'
}

# json_result STATUS RESULT ARGUMENT...
json_result()
{
	status=$1 result=$2
	shift 2
	crashtest "$status" --json "$@"
	equal "$(echo "$out" | python3 -c 'import json, sys; print(json.load(sys.stdin)["result"])')" \
		"$result"
}

json_tells_a_bug_from_a_broken_setup()
{
	require python3
	json_result 0 passed --run 'echo x >f' --check true
	json_result 1 failed --run 'echo x >f' --check 'test -s f'
	contains "$out" '"lost": "' '"command": "'
	json_result 1 broken --run 'echo x >f' --check false
	json_result 1 error --run 'echo x >f' --check ./missing
	contains "$out" 'the check exited with status 127'
	contains "$err" 'absolute path'
}

attributes_are_in_every_outcome()
{
	require setfattr setfacl
	crashtest 0 --setup 'mkdir d; echo x >d/f; setfattr -n user.a -v b d/f; setfacl -m u:7:r d' \
		--run 'echo y >>d/f' \
		--check '[ "$(getfattr --only-values -n user.a d/f)" = b ] && getfacl -n d | grep user:7'
}

writing_nothing_is_warned_of()
{
	crashtest 0 --setup 'echo x >f' --run 'echo x >"$tmp/elsewhere"' --check true
	contains "$err" 'wrote nothing'
	crashtest 0 --setup 'echo x >f' --run 'mv f g' --check true
	lacks "$err" 'wrote nothing'
}

privileges_can_be_dropped()
{
	require setpriv
	nobody='setpriv --reuid 65534 --regid 65534 --clear-groups'
	crashtest 0 --run "$nobody sh -c 'echo x >f && sync f && echo ok'" \
		--check "$nobody sh -c 'cat \$ALTMMAP_RUN_OUTPUT >>f && test -O f && touch g'"
}

daemons_are_killed()
{
	crashtest 0 --keep 0 \
		--check 'for p in $(cat "$tmp/pids"); do test ! -e /proc/$p || exit; done' \
		--run 'setsid sleep 600 & echo $! >>"$tmp/pids"; echo x >f; sync f'
	gone pids
}

# A shell that execs altmmapctl leaves it the children that it had.
inherited_children_are_spared()
{
	mount_altmmap
	exits 0 sh -c 'sleep 600 >/dev/null 2>&1 & echo $! >pid
		exec altmmapctl crashtest "$0" --keep 0 --run "sleep 600 &" --check true' "$mnt"
	kill "$(cat pid)"
}

broken_commands()
{
	crashtest 1 --setup 'echo why; exit 3' --run true --check true
	contains "$err" '| why' 'the setup exited with status 3'
	crashtest 1 --run ./missing --check true
	contains "$err" 'the program exited with status 127' 'absolute path'
	crashtest 1 --run 'kill -SEGV $$' --check true
	contains "$err" 'signal 11'
	crashtest 1 --run true --check false --keep 100
	contains "$out" 'fails without a power cut'
}

hanging_commands()
{
	crashtest 1 --timeout 1 --run 'sleep 600' --check true
	contains "$err" 'the program timed out' --timeout
	# The program is a builtin, and needs far less than this.
	crashtest 1 --timeout 3 --at-sync exit --keep 0 --run : --check 'sleep 600'
	contains "$out" 'the check timed out' '--timeout 3'
}

fewer_syncs_than_counted()
{
	crashtest 0 --keep 0 --check 'test ! -s f' \
		--run 'echo x >f; test -e "$tmp/once" || sync f; : >"$tmp/once"'
	contains "$out" 'In 1 run the program made fewer syncs' '2 trials, 0 failed'
	crashtest 1 --at-sync 5 --keep 0 --run true --check true
	contains "$err" 'never reached sync 5'
}

is_empty()
{
	[ "$(echo "$mnt"/*)" = "$mnt/*" ]
}

# stopped_by SIGNAL STATUS
stopped_by()
{
	mount_altmmap
	start altmmapctl crashtest "$mnt" --check true --timeout 600 \
		--run 'echo x >f; setsid sleep 600 & echo $! >"$tmp/pids"; wait'
	await test -s pids
	kill "-$1" $!
	status=0
	wait $! || status=$?
	equal "$status" "$2"
	await is_empty
	gone pids
	# After SIGKILL, the process that cleaned up may not have exited yet.
	await umount "$mnt"
	mount_altmmap
}

failed_folder_is_preserved()
{
	mount_altmmap
	exits 1 altmmapctl crashtest "$mnt" --preserve --at-sync exit --keep 0 \
		--setup 'echo old >f' --run 'echo new 1<>f; echo said' --check 'grep new f || ! rm f'
	contains "$out" "The files are in $(echo "$mnt"/*)"
	equal "$(cat "$mnt"/*/f)" old
	holds "$mnt"/*/.altmmap-run-output said
}

refusals()
{
	set -- --run true --check true
	refuses 2 '--check is missing' crashtest "$mnt" --run true
	refuses 2 'from 1 to' crashtest "$mnt" "$@" --max-trials 0
	refuses 2 'like 1-3,5' crashtest "$mnt" "$@" --at-sync 1 --survive 3-1
	refuses 2 '--at-sync is missing' crashtest "$mnt" "$@" --fail-at 1
	refuses 1 'mount -t altmmap' crashtest "$mnt" "$@"
	mount_altmmap
	altmmapctl powercut "$mnt" --arm
	refuses 1 --disarm crashtest "$mnt" "$@"
	is_empty
	umount "$mnt"
	mount_altmmap untracked
	refuses 1 untracked crashtest "$mnt" "$@"
}

tap_case cuts_are_exact
tap_case header_with_its_data_is_caught
tap_case header_after_its_data_passes
tap_case lmdb_passes
tap_case lmdb_without_syncs_is_caught
tap_case sqlite 0 DELETE FULL 1
tap_case sqlite 0 WAL FULL 1
tap_case sqlite 1 DELETE OFF 2
tap_case other_files_are_unharmed
tap_case trials_are_bounded_and_spread
tap_case seeds_agree_with_the_module
tap_case rules_hit_only_the_commands
tap_case more_is_written_than_can_be_recorded
tap_case both_ends_of_the_output_are_shown
tap_case json_tells_a_bug_from_a_broken_setup
tap_case attributes_are_in_every_outcome
tap_case writing_nothing_is_warned_of
tap_case privileges_can_be_dropped
tap_case daemons_are_killed
tap_case inherited_children_are_spared
tap_case broken_commands
tap_case hanging_commands
tap_case fewer_syncs_than_counted
tap_case stopped_by INT 130
tap_case stopped_by KILL 137
tap_case failed_folder_is_preserved
tap_case refusals
tap_done
