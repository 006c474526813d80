#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# crashtest beyond a plain cut: races with a sync, failed writes, recovery, one run, and other users.
# The commands in single quotes are for crashtest's shell to expand.
# shellcheck disable=SC2016,SC2317

# shellcheck source=../lib/tap.sh
. "$(dirname "$0")/lib/tap.sh"
# shellcheck source=../lib/crashtest.sh
. "$(dirname "$0")/lib/crashtest.sh"

# f is new once the program has said so.
as_said='[ ! -s "$ALTMMAP_RUN_OUTPUT" ] || grep -qx new f'

# commits STATUS WAY OPTION...
commits()
{
	status=$1 way=$2
	shift 2
	crashtest "$status" --setup 'echo old >f' --run "commit_by $way" --check "$as_said" "$@"
}

a_slow_sync_covers_no_later_write()
{
	mount_altmmap
	altmmapctl inject "$mnt" --on sync --delay 500
	commits 1 thread --at-sync exit "$@"
	contains "$out" 'f 0-3 did not reach the disk'
}

a_slow_sync_has_to_be_waited_for()
{
	mount_altmmap
	altmmapctl inject "$mnt" --on sync --delay 2000
	crashtest 1 --at-sync 1 --setup 'echo old >f' --check "$as_said" \
		--run 'echo new 1<>f; sync f & sleep 0.5; echo ok; wait' "$@"
	contains "$out" 'cut before fsync(f): f 0-3 did not reach the disk'
}

an_unlinked_fsync_overtakes()
{
	echo old >f
	commit_by linked >/dev/null || skip 'needs io_uring'
	commits 1 ring --at-sync exit "$@"
	contains "$out" 'f 0-3 did not reach the disk'
	commits 0 linked "$@"
}

aio_is_cut_like_any_sync()
{
	commits 0 aio --timeout 20
	contains "$out" 'makes 1 sync.'
}

failed_writes()
{
	commits 0 short
	commits 1 short --fail-writes "$@"
	contains "$out" 'and 1 write.' 'write(f) wrote only half, then cut at exit' '--short'
	causes 1
	reproduces
	commits 0 careful --fail-writes "$@"
	crashtest 1 --fail-writes --setup 'echo old >f' --check 'test -s f' \
		--run 'echo new >t; sync t; mv t f' "$@"
	contains "$out" ') failed with ENOSPC, then'
	crashtest 1 --at-sync exit --fail-write-at 2 --run 'echo x >f' --check true
	contains "$err" 'never reached write 2'
}

pages_are_evicted_after_a_failed_sync()
{
	commits 0 reread --fail-at 1 --at-sync exit "$@"
	commits 1 reread --fail-syncs "$@"
	contains "$out" 'fsync(f) failed with EIO and its pages were evicted' 'nothing else was lost'
	reproduces
}

# A redo log, whose recovery drops it before or after the data is synced.
recovery_is_cut_too()
{
	set -- --setup 'echo old >f' --run 'echo new >log; sync log .; echo ok' --check "$as_said" "$@"
	replay='if grep -qx new log; then cat log 1<>f'
	crashtest 0 "$@" --recover "$replay; sync f; : >log; fi"
	crashtest 1 "$@" --recover "$replay; : >log; sync f; fi"
	contains "$out" 'then, during recovery, cut before fsync(f): ' '--recover'
	reproduces
	crashtest 1 "$@" --recover 'exit 3'
	contains "$out" 'the recovery exited with status 3'
}

# The check sees the same files and the same output either way.
one_run_serves_all_cuts()
{
	set -- "$@" --setup 'echo 0 >f; mkdir d' --run 'echo >>"$tmp/runs"; exec 2>&-
		for n in 1 2; do echo $n >d/t; echo $n >>f; sync d/t; mv d/t g; echo $n; sync f; done
		: >f; rmdir d' \
		--check 'echo $(grep -ar "" . | tr "\\0" _ | sort) * / $(cat "$ALTMMAP_RUN_OUTPUT") >>"$tmp/seen"'
	crashtest 0 "$@"
	sort -u seen >each
	rm seen runs
	crashtest 0 --one-run "$@"
	sort -u seen | diff each -
	equal "$(wc -l <runs)" 1
}

one_run_finds_and_repeats()
{
	crashtest 1 --one-run --model ext4 --setup 'publish init f' --run 'publish unsafe f 2' \
		--check 'publish check f'
	contains "$out" '--one-run'
	reproduces
	commits 1 reread --one-run --fail-syncs
}

a_finding_is_printed_at_once()
{
	mount_altmmap
	start altmmapctl crashtest "$mnt" --timeout 600 --run 'echo x >f; sync f; echo ok' \
		--check '[ ! -s "$ALTMMAP_RUN_OUTPUT" ] || sleep 600; test -s f' >report 2>&1
	await grep -q '^FAILED at sync 1' report
	kill $!
	wait $! || true
}

two_faults_in_one_file()
{
	set -- --strict --setup 'echo old >f' \
		--run 'truncate -s 8192 f; echo grown; sync f; echo new 1<>f; echo stored'
	crashtest 1 "$@" --check 'if grep -q stored $ALTMMAP_RUN_OUTPUT; then grep -q new f
		elif grep -q grown $ALTMMAP_RUN_OUTPUT; then test $(wc -c <f) = 8192; fi'
	causes 2
	crashtest 1 --strict --run 'echo a >f; echo; sync f .; echo b 1<>f; echo' --setup 'echo 0 >f' --check '
		case $(wc -l <$ALTMMAP_RUN_OUTPUT)$(cat f) in 0* | 1a | 2b) exit;; 1*) echo first;; *) echo second;; esac
		false'
	contains "$out" '| first' '| second'
}

# The second t can be created only if the first one has gone.
what_follows_from_a_loss_is_no_new_cause()
{
	crashtest 1 --model posix --setup 'echo old >f; echo new >t' --check "$as_said" \
		--run 'mv t f; echo ok; : >t'
	causes 1
}

one_loss_with_two_complaints()
{
	crashtest 1 --model ext4 --setup 'echo old >f' --run 'echo new 1<>f; echo one; mkdir d; echo two' \
		--check 'tail -n1 "$ALTMMAP_RUN_OUTPUT"; grep -qx new f'
	causes 1
}

an_outcome_may_not_fit()
{
	mount_altmmap "$1"
	crashtest 0 --strict --setup 'yes | head -c 16384 >old' --check true \
		--run 'rm old; yes | head -c 16384 >new; sync new .'
	contains "$out" 'did not fit the mount'
}

others_syncs_are_no_part_of_a_trial()
{
	mkfifo asked told
	start sh -c 'while read -r _ <asked; do sync; echo >told; done'
	crashtest 1 --setup 'echo old >f' --check 'test -s f' \
		--run 'echo new >t; echo >"$tmp/asked"; read -r _ <"$tmp/told"; mv t f' "$@"
	contains "$out" 'FAILED at exit'
}

as()
{
	setpriv --reuid "$1" --regid "$1" --clear-groups sh -c "$2"
}

powercut_leaves_others_directories()
{
	require setpriv
	mount_altmmap
	cd "$mnt"
	as 1001 'mkdir -m 777 d; echo synced | tee d/1 >d/2; altmmapctl powercut d --arm --strict; mv d/1 d/3'
	as 1002 'mkdir d/theirs; echo hello >d/theirs/file'
	as 1001 'rm d/2; altmmapctl powercut d'
	equal "$(cat d/1 d/2 d/theirs/file | xargs)" 'synced synced hello'
}

# powercut_refuses_whole TEXT OBSTACLE CURE
powercut_refuses_whole()
{
	require chattr
	mount_altmmap
	cd "$mnt"
	mkdir d
	echo synced | tee a d/b >z
	altmmapctl powercut . --arm --strict
	mv a moved
	mv d/b d/c
	echo unsynced >z
	$2
	refuses 1 "$1" powercut .
	equal "$(echo ./* d/*)" './d ./moved ./z d/c'
	$3
	altmmapctl powercut .
	equal "$(cat a d/b z | xargs)" 'synced synced synced'
}

tap_case a_slow_sync_covers_no_later_write
tap_case a_slow_sync_covers_no_later_write --strict
tap_case a_slow_sync_has_to_be_waited_for
tap_case a_slow_sync_has_to_be_waited_for --strict
tap_case an_unlinked_fsync_overtakes
tap_case an_unlinked_fsync_overtakes --model ext4
tap_case aio_is_cut_like_any_sync
tap_case failed_writes
tap_case failed_writes --model xfs
tap_case pages_are_evicted_after_a_failed_sync --strict
tap_case recovery_is_cut_too
tap_case recovery_is_cut_too --model ext4
tap_case one_run_serves_all_cuts
tap_case one_run_serves_all_cuts --model xfs
tap_case one_run_finds_and_repeats
tap_case a_finding_is_printed_at_once
tap_case two_faults_in_one_file
tap_case what_follows_from_a_loss_is_no_new_cause
tap_case one_loss_with_two_complaints
tap_case an_outcome_may_not_fit size=24k
tap_case an_outcome_may_not_fit nr_inodes=3
tap_case others_syncs_are_no_part_of_a_trial
tap_case others_syncs_are_no_part_of_a_trial --strict
tap_case powercut_leaves_others_directories
tap_case powercut_refuses_whole immutable 'chattr +i d' 'chattr -i d'
tap_case powercut_refuses_whole immutable 'chattr +i moved' 'chattr -i moved'
tap_case powercut_refuses_whole 'not permitted' 'chattr +a z' 'chattr -a z'
tap_done
