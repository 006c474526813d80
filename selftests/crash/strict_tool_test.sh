#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# altmmapctl with --strict and --fail-syncs: each kind of bug is caught, and its cure passes.
# The commands in single quotes are for crashtest's shell to expand.
# shellcheck disable=SC2016,SC2317

# shellcheck source=../lib/tap.sh
. "$(dirname "$0")/lib/tap.sh"
# shellcheck source=../lib/crashtest.sh
. "$(dirname "$0")/lib/crashtest.sh"

# f is old or new, and new once the program has said so.
old_or_new='read -r x <f && { [ $x = new ] || [ $x = old -a ! -s "$ALTMMAP_RUN_OUTPUT" ]; }'

# replace STATUS PROGRAM OPTION...
replace()
{
	status=$1 program=$2
	shift 2
	crashtest "$status" --setup 'echo old >f' --run "$program" --check "$old_or_new" "$@"
}

rename_needs_its_directory_synced()
{
	replace 0 'echo new >t; sync t; mv t f; echo ok'
	contains "$out" 'makes 1 sync.' 'Not tried: lost directory operations'
	replace 1 'echo new >t; sync t; mv t f; echo ok' --strict
	contains "$out" 'cut at exit: create(t) reached the disk, rename(t, f) did not'
	causes 1
	reproduces
	replace 0 'echo new >t; sync t; mv t f; sync .; echo ok' --strict
	contains "$out" 'makes 4 syncs or directory operations' 'no more exist at 5 of them'
}

a_reflink_needs_its_sync()
{
	set -- --strict --setup 'echo old >f; echo new >model' --check "$old_or_new"
	crashtest 1 --run 'cp --reflink=always model t; mv t f; sync .; echo ok' "$@"
	crashtest 0 --run 'cp --reflink=always model t; sync t; mv t f; sync .; echo ok' "$@"
}

cuts_fall_between_operations()
{
	replace 1 'echo new >t; sync t; rm f; mv t f; sync .' --strict
	contains "$out" 'cut before rename(t, f): nothing was lost'
	reproduces
}

a_parent_needs_its_sync_too()
{
	set -- --strict --check '[ ! -s "$ALTMMAP_RUN_OUTPUT" ] || [ -s d/f ]'
	crashtest 1 --run 'mkdir d; echo x >d/f; sync d/f d; echo ok' "$@"
	contains "$out" 'mkdir(d) did not reach the disk'
	crashtest 0 --run 'mkdir d; echo x >d/f; sync d/f d .; echo ok' "$@"
	crashtest 0 --run 'mkdir d; echo x >d/f; sync -f .; echo ok' "$@"
}

a_move_saves_no_rename_above_its_directory()
{
	set -- --strict --at-sync exit --check '[ -s b/d/f ]'
	crashtest 1 --setup 'mkdir -p a/d; echo x >f' --run 'mv a b; mv f b/d; sync b/d' "$@"
	contains "$out" 'rename(a, b) did not reach the disk'
	set -- "$@" --setup 'echo x >f'
	crashtest 1 --run 'mkdir -p a/d; sync . a; mv a b; mv f b/d; sync b/d' "$@"
	contains "$out" 'rename(a, b) did not reach the disk'
	crashtest 0 --run 'mkdir -p a/d; sync . a; mv a b; mv f b/d; sync b/d .' "$@"
	crashtest 0 --run 'mkdir -p b/d; sync b; mv f b/d; sync b/d' "$@"
}

every_tree_could_exist()
{
	crashtest 0 --strict --at-sync exit --setup 'mkdir a b; echo x >a/f' \
		--run 'mv a/f b/g; rmdir a; ln -s g b/l' --check 'echo * */* >>"$tmp/seen"'
	equal "$(LC_ALL=C sort seen)" 'a b a/f
a b a/f b/l
a b b/g
a b b/g b/l
b b/g
b b/g b/l'
}

sectors_tear()
{
	set -- --setup 'printf %01024d 0 >f' --run 'printf %01024d 0 | tr 0 1 1<>f' \
		--check 'grep -Eqx "0+|1+" f'
	crashtest 0 "$@"
	crashtest 1 --strict "$@"
	contains "$out" 'f 0-511 reached the disk, f 512-1023 did not'
	causes 1
}

size_arrives_without_data()
{
	crashtest 1 --strict --setup ': >f' --run 'echo x >>f' --check '[ ! -s f ] || grep -q x f'
	contains "$out" 'the size 2 of f reached the disk, f 0-1 did not'
}

truncation_is_whole()
{
	crashtest 0 --strict --setup 'printf %02048d 0 >f' --run ': >f' \
		--check '[ ! -s f ] || grep -Eqx "0{2048}" f'
	contains "$out" '2 distinct outcomes'
}

states_between_syncs_survive()
{
	set -- --strict --at-sync 1 --setup 'transfer init' --check 'transfer check'
	crashtest 1 --run 'transfer slow' "$@"
	contains "$out" 'the last change to accounts 0-7 did not reach the disk'
	crashtest 0 --run 'transfer atomic' "$@"
	replace 1 'echo bad 1<>f; echo new 1<>f; sync f' --strict
}

a_cut_sync_of_everything_does_not_return()
{
	replace 0 'echo new 1<>f; sync; echo ok' "$@"
	replace 0 'echo new 1<>f; sync -f f; echo ok' "$@"
}

failed_syncs()
{
	# Errors are output too, and the check takes any for an acknowledgement.
	write='exec 2>&-; echo new 1<>f'
	replace 0 "$write; sync f || sync f; echo ok" "$@"
	set -- --fail-syncs "$@"
	replace 1 "$write; sync f || sync f; echo ok" "$@"
	contains "$out" 'fsync(f) failed with EIO, then cut at exit: f 0-3 did not reach the disk'
	reproduces
	replace 0 "$write; sync f || { $write; sync f; }; echo ok" "$@"
	replace 0 "$write; sync f && echo ok" "$@"
}

a_rule_can_lose_pages()
{
	mount_altmmap
	echo old >"$mnt/f"
	altmmapctl powercut "$mnt" --arm "$@"
	altmmapctl inject "$mnt/f" --on sync --times 1 --fail --lose
	put "$mnt/f" 0 new
	exits 1 sync "$mnt/f"
	sync "$mnt/f"
	holds "$mnt/f" new
	altmmapctl powercut "$mnt" --keep 100
	holds "$mnt/f" old
	exits 0 altmmapctl info "$mnt/f"
	contains "$out" '--fail EIO --lose'
	refuses 2 '--lose needs' inject "$mnt/f" --on write --fail --lose
}

lmdb_passes()
{
	require lmdb_bank
	crashtest 0 --strict --fail-syncs --seeds 2 --setup 'lmdb_bank init .' \
		--run 'lmdb_bank run . 1 2>&-' --check 'lmdb_bank check . "$ALTMMAP_RUN_OUTPUT"'
}

powercut_undoes_in_place()
{
	mount_altmmap
	mkdir "$mnt/d" "$mnt/d/sub"
	echo old >"$mnt/d/f"
	echo gone >"$mnt/d/sub/g"
	chmod 640 "$mnt/d/sub/g"
	inode=$(stat -c %i "$mnt/d/f")
	altmmapctl powercut "$mnt/d" --arm --strict
	(cd "$mnt/d" && echo new >f && mv f h && rm sub/g && mv sub moved && echo x >n && sync n)
	altmmapctl powercut "$mnt/d"
	equal "$(cd "$mnt/d" && find . | LC_ALL=C sort | xargs)" '. ./f ./sub ./sub/g'
	holds "$mnt/d/f" old
	holds "$mnt/d/sub/g" gone
	equal "$(stat -c %i "$mnt/d/f") $(stat -c %a "$mnt/d/sub/g")" "$inode 640"

	# It stays armed, and strictly.
	altmmapctl powercut "$mnt/d" --at-sync 2
	mkdir "$mnt/d/first"
	exits 1 mkdir "$mnt/d/second"
	put "$mnt/d/f" 8192 late
	altmmapctl powercut "$mnt/d" --keep 100
	equal "$(cd "$mnt/d" && echo *; stat -c %s f)" 'f first sub
4'
	refuses 1 'do not go with --at-sync' powercut "$mnt/d" --at-sync 1 --keep 50
	refuses 2 '--arm is missing' powercut "$mnt/d" --strict
}

powercut_loses_nothing_to_obstacles()
{
	mount_altmmap size=1m
	mkdir "$mnt/d"
	head -c 700k /dev/urandom >synced
	cp synced "$mnt/d/a"
	touch -d @1 "$mnt/d/same"
	altmmapctl powercut "$mnt/d" --arm --strict
	rm "$mnt/d/a"
	cp synced "$mnt/other"
	refuses 1 'no room' powercut "$mnt/d"
	rm "$mnt/other"
	altmmapctl inject "$mnt" --on write --fail
	refuses 1 'rules on reads or writes' powercut "$mnt/d"
	altmmapctl inject "$mnt" --clear
	altmmapctl powercut "$mnt/d"
	cmp synced "$mnt/d/a"

	# The room is that of a file that is lost.
	: >"$mnt/d/a"
	cp synced "$mnt/d/b"
	altmmapctl powercut "$mnt/d"
	cmp synced "$mnt/d/a"
	equal "$(stat -c %Y "$mnt/d/same")" 1
}

powercut_of_a_node()
{
	node=$(altmmapctl create --size 8k)
	put "$node" 0 'old
'
	altmmapctl powercut "$node" --arm --strict
	put "$node" 0 new
	altmmapctl powercut "$node"
	holds "$node" old
}

powercut_takes_privileges_away()
{
	mount_altmmap
	cd "$mnt"
	for name in changed removed same; do
		echo old >"$name"
	done
	altmmapctl powercut . --arm --strict
	for name in changed removed; do
		echo new >"$name"
	done
	chmod 6755 changed removed same
	rm removed
	altmmapctl powercut .
	equal "$(cat changed removed | xargs)" 'old old'
	equal "$(stat -c %a changed removed same | xargs)" '755 755 6755'
}

tap_case rename_needs_its_directory_synced
tap_case a_reflink_needs_its_sync
tap_case cuts_fall_between_operations
tap_case a_parent_needs_its_sync_too
tap_case a_move_saves_no_rename_above_its_directory
tap_case every_tree_could_exist
tap_case sectors_tear
tap_case size_arrives_without_data
tap_case truncation_is_whole
tap_case states_between_syncs_survive
tap_case a_cut_sync_of_everything_does_not_return
tap_case a_cut_sync_of_everything_does_not_return --strict
tap_case failed_syncs
tap_case failed_syncs --strict
tap_case a_rule_can_lose_pages
tap_case a_rule_can_lose_pages --strict
tap_case lmdb_passes
tap_case powercut_undoes_in_place
tap_case powercut_loses_nothing_to_obstacles
tap_case powercut_of_a_node
tap_case powercut_takes_privileges_away
tap_done
