#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# --model and --sector: a finding is one that the filesystem can leave, and says which can.
# The commands in single quotes are for crashtest's shell to expand.
# shellcheck disable=SC2016,SC2119,SC2317

# shellcheck source=../lib/tap.sh
. "$(dirname "$0")/lib/tap.sh"
# shellcheck source=../lib/crashtest.sh
. "$(dirname "$0")/lib/crashtest.sh"

said='[ -s "$ALTMMAP_RUN_OUTPUT" ]'

# happens_on 'FILESYSTEM...' PROGRAM CHECK: under those models it fails at its exit, and under no other.
happens_on()
{
	wanted=$1
	set -- --at-sync exit --setup 'mkdir a b; echo old >f; echo old >g; echo old >a/x' \
		--run "$2" --check "$3"
	for model in ext4 xfs btrfs; do
		case " $wanted " in
		*" $model "*) crashtest 1 --model "$model" "$@" ;;
		*) crashtest 0 --model "$model" "$@" ;;
		esac
	done
	crashtest 1 --model posix --json "$@"
	equal "$(echo "$out" | tr -d '\n' | grep -o '"filesystems": [^]]*' | grep -o 'ext4\|xfs\|btrfs' |
		sort -u | xargs)" "$(echo "$wanted" | xargs -n1 | sort | xargs)"
}

a_new_file_keeps_its_name()
{
	happens_on '' 'echo x >n; sync n' 'test -s n'
	happens_on '' 'mkdir d; echo x >d/n; sync -d d/n' 'test -s d/n'
	happens_on '' 'mv f n; sync n' 'test -s n'
}

what_else_a_sync_saves()
{
	happens_on btrfs 'rm a/x; : >b/y; sync b' 'test ! -e a/x'
	happens_on btrfs 'rm g; echo x >n; sync n' 'test ! -e g'
	happens_on 'ext4 xfs btrfs' 'rm g; echo new 1<>f; sync -d f' 'test ! -e g'
}

operations_arrive_in_order()
{
	happens_on '' 'rm f; rm g' 'test -e g -o ! -e f'
	happens_on '' 'echo new >t; sync -d t; mv t f; rm g; echo x >n; sync -d n' 'test -e g || grep -q new f'
	happens_on btrfs 'rm g; echo new >t; sync t; mv t f; echo x >n; sync n' 'test ! -e g || grep -q old f'
	happens_on 'ext4 xfs' 'mv g h; echo new 1<>f' 'test -e h || grep -q old f'
}

a_rename_needs_its_data_synced()
{
	happens_on 'ext4 xfs btrfs' 'echo new >t; mv t f; sync .' 'grep -q new f'
}

size_without_data()
{
	happens_on 'ext4 btrfs' 'echo new >>f' '[ $(wc -c <f) = 4 ] || grep -q new f'
}

a_file_without_a_name_is_not_synced()
{
	happens_on btrfs 'commit_by tmpfile' 'grep -q new f'
	crashtest 0 --model real --setup 'echo old >f' --run 'commit_by tmpfile-synced' \
		--check "grep -q new f || ! $said"
}

findings_say_where()
{
	set -- --at-sync exit --setup 'echo old >g' --run 'rm g; echo x >n; sync n'
	crashtest 1 --model real "$@" --check 'test ! -e g'
	contains "$out" 'unlink(g) did not' 'It can happen on btrfs.' '--model btrfs'
	causes 1
	exits 1 sh -c "$(echo "$out" | grep ' crashtest ')"
	crashtest 1 --model posix "$@" --check 'test -e n'
	contains "$out" 'POSIX allows it, but it was not found on ext4, xfs or btrfs.'
	reproduces
	crashtest 0 --model real "$@" --check 'test -e n'
	crashtest 1 --strict "$@" --check 'test -e n'
	lacks "$out" POSIX
}

sectors()
{
	set -- --setup 'printf %01024d 0 >f' --run 'printf %01024d 0 | tr 0 1 1<>f' \
		--check 'grep -Eqx "0+|1+" f'
	crashtest 1 --model ext4 "$@"
	crashtest 0 --model ext4 --sector 4096 "$@"
	crashtest 0 --strict --sector 1k "$@"
	crashtest 0 --model btrfs "$@"
	crashtest 1 --strict --sector 4096 --setup 'printf %08192d 0 >f' \
		--run 'printf %08192d 0 | tr 0 1 1<>f' --check 'grep -Eqx "0+|1+" f'
	contains "$out" 'f 0-4095 reached the disk, f 4096-8191 did not' '--sector 4096'
	reproduces
}

# cut_leaves NAMES OPTION...
cut_leaves()
{
	names=$1
	shift
	mount_altmmap
	cd "$mnt"
	echo old >g
	altmmapctl powercut . --arm "$@"
	for _ in 1 2; do
		rm -f g
		echo x >n
		sync n
		altmmapctl powercut .
		equal "$(echo *)" "$names"
	done
}

a_cut_can_name_the_model()
{
	mount_altmmap
	cd "$mnt"
	altmmapctl powercut . --arm
	refuses 1 'not armed with a model' powercut . --model ext4
	altmmapctl powercut . --arm --model xfs --sector 4096
	exits 0 altmmapctl info .
	contains "$out" xfs
	head -c 5000 /dev/urandom >"$tmp/data"
	cp "$tmp/data" n
	sync n
	echo lost 1<>n
	altmmapctl powercut .
	cmp n "$tmp/data"
	: >m
	sync m
	altmmapctl powercut . --model posix
	equal "$(echo *)" n
}

refusals()
{
	set -- crashtest "$mnt" --run true --check true
	refuses 2 'is not ext4, xfs, btrfs, real or posix' "$@" --model zfs
	refuses 2 'not a power of two' "$@" --strict --sector 1000
	refuses 2 'not a power of two' "$@" --strict --sector 256
	refuses 2 'needs --model' "$@" --sector 512
	refuses 2 'needs one model' "$@" --model real --at-sync 1 --survive none
}

tap_case a_new_file_keeps_its_name
tap_case what_else_a_sync_saves
tap_case operations_arrive_in_order
tap_case a_rename_needs_its_data_synced
tap_case size_without_data
tap_case a_file_without_a_name_is_not_synced
tap_case findings_say_where
tap_case sectors
tap_case cut_leaves n --model ext4
tap_case cut_leaves 'g n' --model btrfs
tap_case cut_leaves g --model posix
tap_case a_cut_can_name_the_model
tap_case refusals
tap_done
