#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# altmmapctl: every command but crashtest, with good and bad input.
# shellcheck disable=SC2317

# shellcheck source=../lib/tap.sh
. "$(dirname "$0")/lib/tap.sh"

page=$(getconf PAGESIZE)
as_nobody='setpriv --reuid 65534 --regid 65534 --clear-groups'

new_node()
{
	node=$(altmmapctl create --size 1M "$@")
}

# The backing file is $file, which goes with the case.
new_file()
{
	require_disk
	disk=$(mktemp -d "$scratch/ctl.XXXXXX")
	trap 'stop_jobs; rm -rf "$disk"' EXIT
	file="$disk/a file"
	echo old >"$file"
}

help_is_complete()
{
	exits 0 altmmapctl --help
	all=$out
	for name in create destroy list info resize dirty snapshot rollback inject powercut \
		crashtest; do
		exits 0 altmmapctl "$name" --help
		contains "$all" "altmmapctl $name "
		contains "$out" "altmmapctl $name "
	done
}

wrong_usage()
{
	refuses 2 Usage:
	refuses 2 "unknown command 'frob'" frob
	refuses 2 "unknown option '--siz'" create --siz 1M
	refuses 2 '--size needs a value' create --size --huge
	refuses 2 '--size is given twice' create --size 1M --size=2M
	refuses 2 '--huge takes no value' create --size 1M --huge=no
	refuses 2 'give --size or --backing' create
	refuses 2 '--size does not go with --backing' create --size 1M --backing f
	refuses 2 '--transactional does not go with --size' create --size 1M --transactional
	refuses 2 '--max-resident must be at least' create --backing f --max-resident 4k
	refuses 2 "unexpected argument 'x'" list x
	refuses 2 'SIZE is missing' resize /dev/altmmap0
	refuses 2 'either --watch' dirty /dev/altmmap0
	refuses 2 'either --watch' dirty /dev/altmmap0 --watch -- true
	refuses 2 '--keep does not go with --arm' powercut /dev/altmmap0 --arm --keep 5
	refuses 2 'from 0 to 100' powercut /dev/altmmap0 --keep 101
}

sizes()
{
	new_node
	for pair in 0=0 4096=4096 010=10 64k=65536 64K=65536 64M=67108864 64MiB=67108864 \
		64mb=67108864 '2 GiB=2147483648' 1.5G=1610612736 .5k=512 0.1k=102 0x1000=4096 \
		0x1B=27 12B=12 16T=17592186044416 1P=1125899906842624; do
		altmmapctl resize "$node" "${pair%=*}"
		equal "$(attribute "$node" size)" "${pair#*=}"
	done
}

bad_sizes()
{
	new_node
	for size in '' M -1 1x 1Mi 1MM 1. 1e3 0x 0x1.8k 1,5G; do
		refuses 2 "'$size' is not a size" resize "$node" "$size"
	done
	refuses 2 'whole number of bytes' resize "$node" 1.5
	for size in 1125899906842625 1.001P 16E 18446744073709551616; do
		refuses 2 'the limit is 1 PiB' resize "$node" "$size"
	done
	equal "$(attribute "$node" size)" 1048576
}

create_list_destroy()
{
	new_node --huge --untracked
	[ -c "$node" ]
	exits 0 altmmapctl list
	contains "$out" /dev/altmmap0 \
		"$(printf '%-16s %7s %8s %8s  %s' "$node" 1M 0 0 huge,untracked)"
	exec 3<"$node"
	refuses 1 'in use' destroy "$node"
	refuses 1 'in use' destroy "$node" --force
	exec 3<&-
	ln -s "$node" 'a link'
	altmmapctl destroy 'a link'
	[ ! -e "$node" ]
	refuses 1 'altmmapctl list' destroy "$node"
}

foreign_paths()
{
	echo data >plain
	mkfifo fifo
	for path in plain fifo . /dev/null /dev/altmmap-control; do
		refuses 1 'not an altmmap node' resize "$path" 0
	done
	refuses 1 'not an altmmap node' destroy /dev/null
	refuses 1 'No such file' info missing
	holds plain data
	mount_altmmap
	refuses 1 'is a directory' resize "$mnt" 0
}

another_user()
{
	require setpriv
	new_node
	# The suite may be installed where only root can reach it.
	cp "$(command -v altmmapctl)" .
	chmod 755 . altmmapctl
	# shellcheck disable=SC2086
	set -- $as_nobody ./altmmapctl
	exits 0 "$@" list
	contains "$out" "$node"
	exits 1 "$@" resize "$node" 0
	contains "$err" 'permission denied' root
	exits 1 "$@" destroy "$node"
	equal "$(attribute "$node" size)" 1048576
}

broken_output()
{
	exits 1 sh -c 'altmmapctl list >/dev/full'
	contains "$err" 'cannot write'
	# The node must not become standard error, and receive the message.
	new_node --untracked
	echo data >"$node"
	exits 1 sh -c "altmmapctl powercut $node --arm 2>&-"
	holds "$node" data
}

# unprinted ARGUMENT...: wherever the path cannot be printed, no node stays.
unprinted()
{
	nodes=$(echo /sys/class/altmmap/*)
	mkfifo pipe
	# Descriptor 4 is a pipe that has lost its reader.
	# shellcheck disable=SC2094
	exec 3<>pipe 4>pipe 3<&-
	for output in '>/dev/full' '>&4' '>&-'; do
		exits 1 sh -c "exec altmmapctl \"\$@\" $output" sh "$@"
		contains "$err" 'cannot write'
		equal "$(echo /sys/class/altmmap/*)" "$nodes"
	done
	rm pipe
}

unprinted_nodes_go()
{
	unprinted create --size 1M
	new_node
	unprinted snapshot "$node"
	equal "$(attribute "$node" snapshots)" 0
	new_file
	unprinted create --backing "$file"
	holds "$file" old
}

version()
{
	exits 0 altmmapctl --version
	equal "$out" "altmmapctl $(cat /sys/module/altmmap/version)"
	refuses 2 "unexpected argument 'x'" --version x
}

# origin_is SNAPSHOT ORIGIN
origin_is()
{
	equal "$(altmmapctl list | sed -n "s|^$1 .*readonly  of ||p")" "$2"
	contains "$(altmmapctl list --json)" "\"origin\": \"$2\""
}

list_shows_origins()
{
	new_node
	contains "$(altmmapctl info --json "$node")" '"origin": null'
	snapshot=$(altmmapctl snapshot "$node")
	origin_is "$snapshot" "$node"
	contains "$(altmmapctl info --json "$snapshot")" '"backing_file": null'
	altmmapctl destroy "$node"
	# This one takes over the number.
	new_node
	origin_is "$snapshot" '(gone)'

	mount_altmmap
	mkdir "$mnt/d"
	echo data >"$mnt/f"
	snapshot=$(altmmapctl snapshot "$mnt/f")
	mv "$mnt/f" "$mnt/d/g"
	origin_is "$snapshot" "$mnt/d/g"
	mount -t tmpfs none "$mnt/d"
	hidden=$(altmmapctl list)
	umount "$mnt/d"
	contains "$hidden" "of (inode $(stat -c '%i on %Hd:%Ld' "$mnt/d/g"))"
	exec 3<"$mnt/d/g"
	rm "$mnt/d/g"
	origin_is "$snapshot" '(unnamed)'
}

info_as_text()
{
	new_node
	put "$node" 0 data
	exits 0 altmmapctl info "$node"
	contains "$out" 'size:            1048576 (1M)' 'resident_pages:  1' \
		'power:           disarmed'
	mount_altmmap size=1M
	echo data >"$mnt/f"
	exits 0 altmmapctl info "$mnt"
	contains "$out" 'size:            1048576 (1M)' "used:            $page "
}

json()
{
	require python3
	new_file
	odd=$(printf '"q\\ \t\n\303\251\377')
	mv "$file" "$disk/$odd"
	backed=$(altmmapctl create --backing "$disk/$odd" --transactional --max-resident 4M)
	new_node --huge
	mount_altmmap
	echo data >"$mnt/$odd"
	altmmapctl inject "$mnt" --on sync --delay 5 --probability 0.000001 --seed 7
	altmmapctl inject "$mnt/$odd" --on write --range 4k:8k --fail ENOSPC
	altmmapctl powercut "$mnt" --arm
	altmmapctl powercut "$mnt" --at-sync 3
	altmmapctl list --json >list.json
	altmmapctl info --json "$node" >node.json
	altmmapctl info "$mnt" --json >mount.json
	altmmapctl info "$mnt/$odd" --json >file.json
	python3 - "$node" "$backed" <<-'EOF'
	import json, sys
	nodes, node, mount, file = (json.load(open(name + ".json", encoding="utf-8"))
	                            for name in ("list", "node", "mount", "file"))
	nodes = {each["path"]: each for each in nodes}
	odd = '/"q\\ \t\n\u00e9\ufffd'
	assert nodes[sys.argv[1]].items() <= node.items(), (nodes, node)
	assert (node["size"], node["huge"], node["untracked"]) == (1 << 20, True, False), node
	assert (node["backing_file"], node["rules"]) == (None, []), node
	backed = nodes[sys.argv[2]]
	assert backed["backing_file"].endswith(odd), backed
	assert backed["transactional"] and backed["max_resident"] == 4 << 20, backed
	assert (mount["type"], mount["power"], mount["cut_in"]) == ("mount", "armed", 3), mount
	assert mount["rules"][0]["probability"] == 1e-6, mount
	assert file["path"].endswith(odd) and file["size"] == 5, file
	assert file["mount_rules"] == mount["rules"], file
	rule, = file["rules"]
	assert (rule["offset"], rule["length"], rule["error"]) == (4096, 8192, "ENOSPC"), rule
	EOF
}

dirty_with_command()
{
	new_node
	put "$node" 0 before
	exits 0 altmmapctl dirty "$node" -- sh -c "echo noise
		dd if=/dev/zero of=$node bs=$page seek=1 count=2 status=none
		dd if=/dev/zero of=$node bs=$page seek=5 count=1 status=none"
	equal "$out" "$page $((2 * page))
$((5 * page)) $page"
	contains "$err" noise
	exits 0 altmmapctl dirty "$node" -- cmp "$node" --help
	equal "$out" ""
	exits 1 altmmapctl dirty "$node" -- sh -c "echo x >$node; exit 3"
	equal "$out" "0 $page"
	contains "$err" 'status 3'
	refuses 1 'no such program' dirty "$node" -- ./missing
	new_node --untracked
	refuses 1 'without --untracked' dirty "$node" -- true
}

is_tracked()
{
	[ "$(attribute "$node" trackers)" = 1 ]
}

# dirty_watch ENDING
dirty_watch()
{
	new_node
	start altmmapctl dirty "$node" --watch >ranges
	await is_tracked
	put "$node" "$page" x
	await test -s ranges
	put "$node" $((3 * page)) x
	if [ "$1" = destroy ]; then
		altmmapctl destroy "$node"
	else
		kill -INT $!
	fi
	wait $!
	equal "$(cat ranges)" "$page $page
$((3 * page)) $page"
}

snapshot_and_rollback()
{
	mount_altmmap
	echo one >"$mnt/a file"
	snapshot=$(altmmapctl snapshot "$mnt/a file")
	for text in second third; do
		echo "$text" >"$mnt/a file"
		holds "$snapshot" one
		altmmapctl rollback "$mnt/a file" "$snapshot"
		equal "$(cat "$mnt/a file")" one
	done
	new_node
	refuses 1 'another object' rollback "$node" "$snapshot"
	refuses 1 'is not a snapshot' rollback "$snapshot" "$node"
	refuses 1 read-only resize "$snapshot" 0
	refuses 1 'has a node already' snapshot "$snapshot"
	new_node --untracked
	refuses 1 'without --untracked' snapshot "$node"
}

clone_prints_a_node()
{
	new_node
	echo template >"$node"
	clone=$(altmmapctl clone "$node")
	holds "$clone" template
	echo changed >"$clone"
	holds "$node" template
	contains "$(altmmapctl list)" "clone  of $node"
	second=$(altmmapctl clone "$(altmmapctl snapshot "$clone")")
	altmmapctl destroy "$node"
	altmmapctl destroy "$clone"
	holds "$second" changed
	contains "$(altmmapctl info --json "$second")" '"clone": true'
	new_node --untracked
	refuses 1 'without --untracked' clone "$node"
}

inject_fails_calls()
{
	new_node
	altmmapctl inject "$node" --on write --range $((2 * page)):"$page" --skip 1 --times 1 \
		--fail ENOSPC
	put "$node" 0 outside
	put "$node" $((2 * page)) skipped
	exits 1 put "$node" $((2 * page)) failed
	contains "$err" 'No space left'
	put "$node" $((2 * page)) spent
	exits 0 altmmapctl info "$node"
	contains "$out" "--range $((2 * page)):$page --skip 1 --times 1 --fail ENOSPC" \
		'(hits 3, fired 1)'

	altmmapctl inject --on read --fail "$node"
	exits 1 head -c7 "$node"
	contains "$err" 'Input/output error'
	altmmapctl inject "$node" --clear
	equal "$(head -c7 "$node")" outside
}

inject_remove()
{
	mount_altmmap
	altmmapctl inject "$mnt" --on sync --fail
	id=$(altmmapctl inject "$mnt" --on write --fail --print-id)
	exits 0 altmmapctl info "$mnt"
	contains "$out" "--on write --fail EIO  (hits 0, fired 0)  id $id"
	exits 0 altmmapctl inject "$mnt" --remove "$id"
	put "$mnt/file" 0 written
	exits 1 sync "$mnt/file"
	exits 1 altmmapctl inject "$mnt" --remove "$id"
	contains "$err" 'no rule with that id'
	exits 1 sh -c "altmmapctl inject '$mnt' --on write --fail --print-id >/dev/full"
	put "$mnt/file" 0 again
	exits 2 altmmapctl inject "$mnt" --remove 0
	exits 2 altmmapctl inject "$mnt" --remove 1 --clear
	exits 2 altmmapctl inject "$mnt" --remove 1 --on read
}

inject_forms()
{
	mount_altmmap
	altmmapctl inject "$mnt" --fail 28 --on sync
	altmmapctl inject "$mnt" --on read --range 1M: --probability 25% --seed 9 --delay 20
	altmmapctl inject "$mnt" --on write --range 1G:1 --fail=enotsup
	exits 0 altmmapctl info "$mnt"
	contains "$out" '--on sync --fail ENOSPC' '--fail EOPNOTSUPP' \
		'--on read --range 1048576: --probability 0.25 --seed 9 --delay 20'
	echo data >"$mnt/later"
	exits 1 sync "$mnt/later"
	mkdir "$mnt/sub"
	refuses 1 'not the root' inject "$mnt/sub" --on sync --fail
}

inject_bad_input()
{
	new_node --untracked
	set -- inject "$node" --on read
	refuses 2 '--on is missing' inject "$node" --fail
	refuses 2 'not read, write or sync' inject "$node" --on load --fail
	refuses 2 'give --fail or --delay' "$@"
	refuses 2 'does not go with' "$@" --fail --delay 1
	refuses 2 'does not go with' "$@" --clear
	refuses 2 'not an errno' "$@" --fail EWHAT
	refuses 2 'from 1 to 511' "$@" --fail 512
	refuses 2 'from 1 to 60000' "$@" --delay 60001
	refuses 2 'from 1 to' "$@" --fail --times 0
	refuses 2 'from 0 to' "$@" --fail --skip 18446744073709551616
	refuses 2 'OFFSET:LENGTH' "$@" --fail --range 4k
	refuses 2 'is empty' "$@" --fail --range 4k:0
	refuses 2 '1 PiB' "$@" --fail --range 1P:1
	for chance in 0 1.5 nan; do
		refuses 2 'from 0.000001 to 1' "$@" --fail --probability "$chance"
	done
	refuses 1 untracked inject "$node" --on write --fail
	exits 0 altmmapctl info "$node"
	lacks "$out" rules
}

powercut_drops_unsynced()
{
	new_node
	refuses 1 --arm powercut "$node"
	echo armed >"$node"
	altmmapctl powercut "$node" --arm
	echo lost >"$node"
	altmmapctl powercut "$node"
	holds "$node" armed
	echo kept >"$node"
	altmmapctl powercut "$node" --keep 100%
	holds "$node" kept
	echo stays >"$node"
	altmmapctl powercut "$node" --disarm
	holds "$node" stays
	refuses 1 'not armed' powercut "$node"
}

# Print the sum of what one seed leaves of 64 pages.
survivors()
{
	new_node
	altmmapctl resize "$node" $((64 * page))
	altmmapctl powercut "$node" --arm
	yes | head -c $((64 * page)) >"$node"
	altmmapctl powercut "$node" --keep 50 --seed "$1"
	cksum <"$node"
}

powercut_follows_seed()
{
	first=$(survivors 1)
	equal "$(survivors 1)" "$first"
	lacks "$(survivors 2)" "$first"
}

powercut_at_sync()
{
	mount_altmmap
	altmmapctl powercut "$mnt" --arm
	altmmapctl powercut "$mnt" --at-sync 2
	echo one >"$mnt/f"
	sync "$mnt/f"
	echo two >"$mnt/f"
	exits 1 sync "$mnt/f"
	exits 0 altmmapctl info "$mnt"
	contains "$out" 'power:           off' 'syncs:           1'
	refuses 1 'is off' powercut "$mnt" --arm
	altmmapctl powercut "$mnt"
	holds "$mnt/f" one
	refuses 1 'directory above' powercut "$mnt/f" --disarm
}

backing()
{
	new_file
	chown 12:34 "$file"
	chmod 750 "$file"
	ln -s "$file" link
	node=$(umask 077 && altmmapctl create --backing link)
	equal "$(stat -c '%a %u:%g' "$file.journal")" '640 12:34'
	holds "$node" old
	exits 0 altmmapctl info "$node"
	contains "$out" "backing_file:    $file"
	echo new >"$node"
	altmmapctl destroy "$node"
	holds "$file" new

	rm "$file.journal"
	node=$(altmmapctl create --backing "$file" --read-only)
	holds "$node" new
	refuses 1 read-only resize "$node" 0
	[ ! -e "$file.journal" ]
}

transactional_changes_commit()
{
	require python3
	new_file
	node=$(altmmapctl create --backing "$file" --transactional)
	snapshot=$(altmmapctl snapshot "$node")
	altmmapctl resize "$node" 8k
	equal "$(stat -c %s "$file" "$node")" '8192
8192'
	altmmapctl rollback "$node" "$snapshot"
	equal "$(stat -c %s "$file")" 4

	# A program's unfinished change must not be committed for it.
	start python3 -c 'import mmap, os, sys, time
m = mmap.mmap(os.open(sys.argv[1], os.O_RDWR), 4)
m[0] = 65
print(flush=True)
time.sleep(600)' "$node" >mapped
	await test -s mapped
	refuses 1 'has it mapped' resize "$node" 8k
	holds "$file" old
}

backing_refusals()
{
	new_file
	mount_altmmap
	: >"$mnt/f"
	mkfifo fifo
	refuses 1 'Create it first' create --backing missing
	refuses 1 'not a regular file' create --backing fifo
	refuses 1 'not a regular file' create --backing "$disk"
	refuses 1 'on altmmap itself' create --backing "$mnt/f"
	equal "$(echo ./*.journal "$mnt"/*)" "./*.journal $mnt/f"

	node=$(altmmapctl create --backing "$file")
	echo new | dd of="$node" conv=notrunc,fsync status=none
	ln "$file" "$disk/other"
	refuses 1 'already attached' create --backing "$disk/other"
	[ ! -e "$disk/other.journal" ]
	refuses 1 'already attached' create --backing "$file"
	cp "$file" "$disk/copy"
	cp "$file.journal" "$disk/copy.journal"
	holds "$(altmmapctl create --backing "$disk/copy")" new

	echo data >"$disk/notes"
	seq 1000 >"$disk/notes.journal"
	refuses 1 'not an altmmap journal' create --backing "$disk/notes"
	equal "$(cat "$disk/notes.journal")" "$(seq 1000)"
	ln -sf notes "$disk/notes.journal"
	refuses 1 'not a regular file' create --backing "$disk/notes"
}

destroy_keeps_what_it_cannot_commit()
{
	mkdir small
	mount -t tmpfs -o size=$((8 * page)) none small
	trap 'umount -l small' EXIT
	truncate -s $((64 * page)) small/f
	node=$(altmmapctl create --backing small/f)
	yes | head -c $((64 * page)) >"$node"
	refuses 1 'No space left' destroy "$node"
	contains "$err" --force
	holds "$node" y
	altmmapctl destroy --force "$node"
	[ ! -e "$node" ]
	cmp -n $((64 * page)) small/f /dev/zero
}

tap_case help_is_complete
tap_case wrong_usage
tap_case sizes
tap_case bad_sizes
tap_case create_list_destroy
tap_case foreign_paths
tap_case another_user
tap_case broken_output
tap_case unprinted_nodes_go
tap_case version
tap_case list_shows_origins
tap_case info_as_text
tap_case json
tap_case dirty_with_command
tap_case dirty_watch interrupt
tap_case dirty_watch destroy
tap_case snapshot_and_rollback
tap_case clone_prints_a_node
tap_case inject_fails_calls
tap_case inject_remove
tap_case inject_forms
tap_case inject_bad_input
tap_case powercut_drops_unsynced
tap_case powercut_follows_seed
tap_case powercut_at_sync
tap_case backing
tap_case transactional_changes_commit
tap_case backing_refusals
tap_case destroy_keeps_what_it_cannot_commit
tap_done
