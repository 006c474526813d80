#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# altmmapctl and backing files: the journal's permissions, other writers, --force and recovery.
# The cases about whom to trust with a journal run for altmmap.attach() too.
# shellcheck disable=SC2317,SC2086

# shellcheck source=../lib/tap.sh
. "$(dirname "$0")/lib/tap.sh"

page=$(getconf PAGESIZE)
nobody=65534
data=$(cd "$(dirname "$0")/data" && pwd)
# The command that attaches a file, as words. The tool stands for libaltmmap, whose code it runs.
attacher='altmmapctl create --backing'

# in_python CASE...
in_python()
{
	require python3
	package=$(python3 -Bc 'import altmmap; print(altmmap.__path__[0])') ||
		skip 'needs the Python package altmmap'
	# Other users run it too, and -S saves most of the time that Python takes to start.
	cp -r "$package" "$data/attach.py" "$tmp"
	chmod -R a+rX "$tmp"
	attacher="python3 -S $tmp/attach.py"
	"$@"
}

# trust_case CASE...: once for each implementation.
trust_case()
{
	tap_case "$@"
	tap_case in_python "$@"
}

as_nobody()
{
	setpriv --reuid "$nobody" --regid "$nobody" --clear-groups "$@"
}

# Go to a directory on a disk, with the file f in it.
on_scratch()
{
	require_disk
	disk=$(mktemp -d "$scratch/tool.XXXXXX")
	trap 'stop_jobs; rm -rf "$disk"' EXIT
	chmod 755 "$disk"
	cd "$disk"
	echo original >f
	chmod 644 f
}

with_users()
{
	require setpriv
	on_scratch
}

with_acls()
{
	require setfacl getfacl
	with_users
	setfacl -m u:1:r f || skip 'needs ACLs on the scratch disk'
	setfacl -b f
}

attach()
{
	node=$($attacher "$@")
}

# attach_fails TEXT ARGUMENT...
attach_fails()
{
	text=$1
	shift
	exits 1 $attacher "$@"
	contains "$err" "$text"
	equal "$out" ''
}

attach_once()
{
	attach "$@"
	altmmapctl destroy "$node"
}

# nobody_reads STATUS: after a commit, grep ends so for the file and for its journal.
nobody_reads()
{
	put "$node" 0 SECRET
	grep -qa SECRET f.journal
	exits "$1" as_nobody grep -qa SECRET f
	exits "$1" as_nobody grep -qa SECRET f.journal
}

# Leave the journal that a reboot does: idle, with the last commit's data in it.
leave_journal()
{
	attach f
	put "$node" 0 OLD
	cp f.journal kept
	altmmapctl destroy "$node"
	cat kept >f.journal
}

# later_chmod HISTORY FROM TO STATUS
later_chmod()
{
	with_users
	chmod "$2" f
	"$1" f
	chmod "$3" f
	attach f
	equal "$(stat -c %a f.journal)" "$3"
	nobody_reads "$4"
}

later_chown()
{
	with_users
	chmod 600 f
	attach_once f
	chown "$nobody" f
	attach f
	nobody_reads 0
}

chmod_while_attached()
{
	with_users
	attach f
	nobody_reads 0
	chmod 600 f
	nobody_reads 2
}

acl_revoked_while_attached()
{
	with_acls
	chmod 640 f
	setfacl -m "u:$nobody:r" f
	attach f
	nobody_reads 0
	setfacl -x "u:$nobody" f
	nobody_reads 2
}

another_users_idle_journal()
{
	with_users
	leave_journal
	chown "$nobody" f.journal
	chmod 666 f.journal
	attach f
	equal "$(stat -c '%u %a' f.journal)" '0 644'
}

earlier_reader_is_left_behind()
{
	on_scratch
	attach_once f
	exec 3<f.journal
	chmod 600 f
	attach f
	put "$node" 0 SECRET
	grep -qa SECRET f.journal
	equal "$(wc -c <&3)" 0
}

default_acl()
{
	with_acls
	chmod 640 f
	setfacl -d -m "u:$nobody:rw" .
	attach f
	nobody_reads 2
}

# The mode shows the mask, and so seems to let the group in.
acl_denies_group()
{
	with_acls
	chgrp "$nobody" f
	setfacl -m u:1000:rw,g::-,o::- f
	attach f
	nobody_reads 2
}

# acl_names_reader MODE
acl_names_reader()
{
	with_acls
	chmod "$1" f
	setfacl -m "u:$nobody:r" f
	attach f
	equal "$(getfacl -cn f.journal)" "$(getfacl -cn f)"
	nobody_reads 0
	altmmapctl destroy "$node"
	setfacl -x "u:$nobody" f
	attach f
	nobody_reads 2
}

another_users_empty_journal()
{
	with_users
	chmod 1777 .
	chmod 600 f
	as_nobody touch f.journal
	attach f
	equal "$(stat -c %u f.journal)" 0
	nobody_reads 2
}

# journal_in_a_sticky_directory MODE: for a caller who can open it, or cannot.
journal_in_a_sticky_directory()
{
	with_users
	touch f.journal
	chown "$nobody" . f.journal
	chmod 1777 .
	chmod "$1" f.journal
	exits 1 setpriv --bounding-set -fowner,-dac_override,-dac_read_search $attacher f
	contains "$err" 'its directory is sticky'
}

other_data_keeps_its_permissions()
{
	on_scratch
	seq 100 >f.journal
	chmod 600 f.journal
	attach_fails 'not an altmmap journal' f
	equal "$(stat -c %a f.journal)" 600
}

# journal_is_no_file COMMAND...: that makes f.journal.
journal_is_no_file()
{
	on_scratch
	: >other
	chmod 600 other
	"$@" f.journal
	attach_fails 'not a regular file' f
	attach_fails 'not a regular file' f --read-only
	equal "$(stat -c '%a %s' other)" '600 0'
}

journal_with_a_second_name()
{
	on_scratch
	attach_once f
	ln f.journal other
	attach f
	put "$node" 0 SECRET
	grep -qa SECRET f.journal
	[ ! -s other ]
}

# The permissions call for a new journal, but a node is using the old one.
journal_in_use_is_kept()
{
	on_scratch
	attach f
	put "$node" 0 NEW
	grep -qa NEW f.journal
	chmod 600 f
	attach_fails 'already attached' f
	grep -qa NEW f.journal
}

# The caller can give the journal neither the file's owner nor its group.
caller_outside_the_group()
{
	with_users
	chmod 777 .
	chown "$nobody:1000" f
	chmod 660 f
	node=$(setpriv --reuid "$nobody" --regid "$nobody" --clear-groups \
		--inh-caps +dac_override --ambient-caps +dac_override $attacher f)
	equal "$(stat -c '%u %g %a' f.journal)" "$nobody $nobody 600"
}

# A hard link has a journal of its own, which is made before the kernel refuses.
failure_removes_a_new_journal()
{
	on_scratch
	ln f g
	attach f
	attach_fails 'already attached' g
	[ ! -e g.journal ]
	attach_fails 'already attached' f
	[ -e f.journal ]
}

# open_transaction COMMAND
open_transaction()
{
	on_scratch
	attach f --transactional
	snapshot=$(altmmapctl snapshot "$node")
	case $1 in
	resize)		set -- resize "$node" 9 ;;
	rollback)	set -- rollback "$node" "$snapshot" ;;
	esac
	exec 3<>"$node"
	exec 4<"$node"
	printf HALF >&3
	refuses 1 'open for writing' "$@"
	holds "$node" HALFinal
	holds f original
	# A reader is no obstacle.
	exec 3>&-
	altmmapctl "$@"
	holds f original
}

force_is_silent_if_nothing_is_lost()
{
	on_scratch
	attach f
	put "$node" 0 NEW
	exits 0 altmmapctl destroy --force "$node"
	equal "$out$err" ''
	holds f NEWginal
}

force_on_a_full_disk()
{
	mkdir small
	mount -t tmpfs -o size=$((24 * page)) none small
	trap 'umount -l small' EXIT
	# There is room for the journal, but then not for the file.
	truncate -s $((16 * page)) small/f
	attach small/f
	yes | head -c $((16 * page)) >"$node"
	exits 0 altmmapctl destroy --force "$node"
	contains "$err" 'No space left' 'changes are dropped' 'none reached'
	cmp -n $((16 * page)) small/f /dev/zero
	[ ! -s small/f.journal ]
	attach small/f
}

force_after_an_outside_change()
{
	on_scratch
	attach f
	echo outsider >>f
	put "$node" 0 NEW
	refuses 1 'from outside' destroy "$node"
	contains "$err" 'Copy the node' --force
	holds "$node" NEWginal
	exits 0 altmmapctl destroy --force "$node"
	contains "$err" 'changed from outside' 'none reached'
	equal "$(xargs <f)" 'original outsider'
}

drop_device()
{
	exec 3>&-
	cd "$tmp"
	umount -l m || true
	dmsetup remove --deferred "$device"
	losetup -d "$loop"
}

# on_device FILESYSTEM: go to a new one, whose disk can fail.
on_device()
{
	require dmsetup losetup "mkfs.$1"
	dmsetup version >/dev/null || skip 'needs CONFIG_BLK_DEV_DM'
	grep -qw "$1" /proc/filesystems || modprobe "$1" || skip "needs the filesystem $1"
	device=altmmap-tool-$$-$tap_count fs=$1 sectors=$((32 * 2048))
	[ "$fs" != xfs ] || sectors=$((300 * 2048))
	truncate -s $((sectors * 512)) image
	"mkfs.$fs" image >/dev/null
	loop=$(losetup -f --show image) || skip 'needs CONFIG_BLK_DEV_LOOP'
	trap drop_device EXIT
	dmsetup create "$device" --table "0 $sectors linear $loop 0"
	dmsetup mknodes "$device"
	mkdir m
	mount "/dev/mapper/$device" m
	cd m
}

# switch_to TABLE: without the sync that a freeze would bring.
switch_to()
{
	echo "$1" | dmsetup load "$device"
	dmsetup resume --nolockfs "$device"
}

# sector_of TEXT: where the disk has it.
sector_of()
{
	sync -f .
	echo $(($(LC_ALL=C grep -aboFm1 "$1" "$tmp/image" | cut -d: -f1) / 512))
}

# Mend the disk, and forget all that it never got.
remount()
{
	cd "$tmp"
	umount m
	switch_to "0 $sectors linear $loop 0"
	mount "/dev/mapper/$device" m
	cd m
}

# version WORD: three pages that begin with it.
version()
{
	for part in first second third; do
		printf "%-$((page - 1))s\\n" "$1-$part"
	done
}

# half_commit FILESYSTEM: f lacks the last page of the commit in its journal.
half_commit()
{
	on_device "$1"
	version old >f
	chmod 644 f || true
	bad=$(sector_of old-third)
	attach f
	# Once loaded, a page need not be read for its fingerprints.
	version old | cmp - "$node"
	switch_to "0 $bad linear $loop 0
$bad 1 error
$((bad + 1)) $((sectors - bad - 1)) linear $loop $((bad + 1))"
	version new >"$node"
	exits 0 altmmapctl destroy --force "$node"
	report=$err
	remount
	equal "$(xargs <f)" 'new-first new-second old-third'
}

# untouched_by TEXT ARGUMENT...: attaching fails so, and changes no file.
untouched_by()
{
	before=$(cksum ./f*)
	attach_fails "$@"
	equal "$(cksum ./f*)" "$before"
}

recovers()
{
	attach_once "$@"
	version new | cmp - "$1"
}

force_says_half_written()
{
	half_commit ext4
	contains "$report" 'Input/output error' 'HALF WRITTEN' 'keep its journal'
	lacks "$report" 'none reached'
}

# recovery FILESYSTEM
recovery()
{
	half_commit "$1"
	untouched_by 'without --read-only' f --read-only
	recovers f
}

another_users_commit()
{
	half_commit ext4
	chown "$nobody" f.journal
	untouched_by 'belongs to another user' f
	untouched_by 'belongs to another user' f --adopt-journal
	chown "$nobody" f
	recovers f
}

commit_that_others_could_write()
{
	half_commit ext4
	chmod 646 f.journal
	untouched_by 'can be written by users who cannot' f
	equal "$(stat -c %a f.journal)" 646
	chmod 644 f.journal
	recovers f
}

advice_for_a_renamed_file()
{
	half_commit ext4
	mv f f2
	echo newer >f
	untouched_by 'for another file' f
	contains "$err" 'rename the journal'
	lacks "$err" elete
	untouched_by 'has changed since' f --adopt-journal
	mv f.journal f2.journal
	recovers f2
}

# other_name FILESYSTEM COMMAND...: that gives the half-written f the name f2.
other_name()
{
	half_commit "$1"
	shift
	"$@" f f2
	untouched_by "was at $PWD/f.journal" f2
	contains "$err" "Move that journal to $PWD/f2.journal"
	untouched_by "was at $PWD/f.journal" f2 --read-only
	untouched_by "was at $PWD/f.journal" f2 --adopt-journal
	cp -a f.journal f2.journal
	recovers f2
	rm f2.journal
	recovers f2
}

# The journal of another file is no substitute, not even an idle one.
foreign_journal()
{
	half_commit ext4
	mv f.journal own
	echo other >g
	attach g
	cp g.journal f.journal
	altmmapctl destroy "$node"
	untouched_by 'a commit to it was interrupted' f
	contains "$err" "was at $PWD/f.journal"
}

# The mark makes even an idle journal one that must be trusted.
idle_journal_of_a_marked_file()
{
	half_commit ext4
	echo other >g
	attach g
	cp g.journal f.journal
	altmmapctl destroy "$node"
	chown "$nobody" f.journal
	untouched_by 'belongs to another user' f
}

# Between commits nothing ties the file to its journal.
copy_between_commits()
{
	on_scratch
	attach f
	put "$node" 0 NEW
	cp -a f copy
	attach_once copy
	cmp f copy
}

# archive OPTION...: tar takes both files elsewhere.
archive()
{
	require tar
	half_commit ext4
	mkdir there
	tar -c "$@" f f.journal | tar -x "$@" -C there
	recovers there/f
}

# A private file is moved away, and a public one gets its name and so its journal.
successor_does_not_expose_the_journal()
{
	require setpriv
	half_commit ext4
	chmod 600 f f.journal
	mv f f2
	echo public >f
	chmod 644 f
	attach_fails 'for another file' f
	exits 0 as_nobody grep -qa public f
	exits 2 as_nobody grep -qa new-first f.journal
}

advice_for_a_copy()
{
	half_commit ext4
	cp f copy
	mv copy f
	untouched_by 'for another file' f
	case $attacher in
	python3*)	contains "$err" 'pass adopt_journal=True' ;;
	*)		contains "$err" 'add --adopt-journal' ;;
	esac
	recovers f --adopt-journal
}

# advice_for_a_restored_file FILESYSTEM
advice_for_a_restored_file()
{
	half_commit "$1"
	version newer >f
	untouched_by 'has changed since' f
	contains "$err" 'move the journal aside' 'keep a copy of both'
	lacks "$err" elete
	untouched_by 'has changed since' f --adopt-journal
	mv f.journal aside
	if [ "$1" != vfat ]; then
		require setfattr
		untouched_by "setfattr -x user.altmmap" f
		setfattr -x user.altmmap f
	fi
	attach_once f
	version newer | cmp - f
}

# cut_before_size FILESYSTEM CHANGE...: the file's one block reaches the disk, but no metadata
# does. Its journal, that of ../j/f, is on another filesystem.
cut_before_size()
{
	on_device "$1"
	shift
	printf 0123456789abcdef >f
	good=$(sector_of 0123456789abcdef) block=$(($(stat -f -c %S .) / 512))
	on_journal_device
	# A bind mount would keep the disk mounted, so it lasts only for one attach.
	: >../j/f
	attach_bound
	exec 3<>"$node"
	holds "$node" 0123456789abcdef
	"$@"
	# The file is marked by the time that the commit waits for its journal.
	dmsetup suspend --nolockfs "$device-j"
	sync "$node" 2>/dev/null &
	await holds_commit ../j/f.journal
	# Writeback of older metadata would fail too, and ext4 would then refuse the new size.
	sync "/dev/mapper/$device"
	switch_to "0 $good error
$good $block linear $loop $good
$((good + block)) $((sectors - good - block)) error"
	dmsetup resume "$device-j"
	wait
	exec 3>&-
	exits 0 altmmapctl destroy --force "$node"
	contains "$err" 'HALF WRITTEN'
	remount
	equal "$(stat -c %s f)" 16
}

holds_commit()
{
	[ "$(od -An -tu1 -j12 -N1 "$1" | xargs)" = 1 ]
}

# A second disk, on ../j.
on_journal_device()
{
	truncate -s 8M ../j.image
	mkfs.ext4 -q ../j.image
	journal_loop=$(losetup -f --show ../j.image)
	trap 'drop_journal_device; drop_device' EXIT
	dmsetup create "$device-j" --table "0 16384 linear $journal_loop 0"
	dmsetup mknodes "$device-j"
	mkdir ../j
	mount "/dev/mapper/$device-j" ../j
}

drop_journal_device()
{
	dmsetup resume "$device-j"
	umount -l "$tmp/j"
	dmsetup remove --deferred "$device-j"
	losetup -d "$journal_loop"
}

attach_bound()
{
	node=$(unshare -m sh -c 'mount --bind f ../j/f && exec altmmapctl create --backing ../j/f')
}

# resize_open SIZE: altmmapctl would commit it, so ask for ALTMMAP_IOC_RESIZE on descriptor 3.
resize_open()
{
	python3 -Sc "import fcntl, struct; fcntl.ioctl(3, 0x4010bc11, struct.pack('QQ', $1, 0))"
}

# grow_and_put SIZE OFFSET TEXT
grow_and_put()
{
	resize_open "$1"
	put "$node" "$2" "$3"
}

# The shrink has zeroed the rest of the block.
shrink_without_its_size()
{
	require python3 unshare
	cut_before_size "$1" resize_open 4
	attach_bound
	equal "$(cat -v f)" 0123
}

# The old end hides a part of the new sector.
growth_without_its_size()
{
	require python3 unshare
	cut_before_size "$1" grow_and_put 20 12 NEW-DATA
	attach_bound
	equal "$(cat -v f)" 0123456789abNEW-DATA
}

# It has the commit's size, and the old zeroes under its one record.
newer_file_with_a_hole()
{
	require python3 unshare
	cut_before_size ext4 grow_and_put $((4 * page)) $((3 * page)) STALE
	version newer >f
	truncate -s $((4 * page)) f
	exits 1 attach_bound
	contains "$err" 'has changed since'
	exits 1 grep -qa STALE f
}

# Its times are too coarse to tell two writes apart.
outside_change_on_vfat()
{
	on_device vfat
	echo original >f
	attach f
	put "$node" 0 A
	put f 4 OUT
	sync f
	put "$node" 1 B
	refuses 1 'from outside' destroy "$node"
	altmmapctl destroy --force "$node"
	holds f ArigOUTl
}

trust_case later_chmod attach_once 644 600 2
trust_case later_chmod attach_once 600 644 0
trust_case later_chmod leave_journal 644 600 2
trust_case later_chown
tap_case chmod_while_attached
tap_case acl_revoked_while_attached
trust_case another_users_idle_journal
trust_case earlier_reader_is_left_behind
trust_case default_acl
trust_case acl_denies_group
trust_case acl_names_reader 640
trust_case acl_names_reader 750
trust_case another_users_empty_journal
trust_case journal_in_a_sticky_directory 666
trust_case journal_in_a_sticky_directory 600
trust_case another_users_commit
trust_case commit_that_others_could_write
trust_case other_data_keeps_its_permissions
trust_case journal_is_no_file ln -s other
trust_case journal_is_no_file mkfifo
trust_case journal_with_a_second_name
trust_case journal_in_use_is_kept
trust_case caller_outside_the_group
trust_case failure_removes_a_new_journal
trust_case idle_journal_of_a_marked_file
tap_case open_transaction resize
tap_case open_transaction rollback
tap_case force_is_silent_if_nothing_is_lost
tap_case force_on_a_full_disk
tap_case force_after_an_outside_change
tap_case force_says_half_written
tap_case advice_for_a_renamed_file
tap_case other_name ext4 mv
tap_case other_name ext4 ln
tap_case other_name ext4 cp -a
tap_case other_name xfs mv
trust_case foreign_journal
tap_case copy_between_commits
tap_case archive
tap_case archive --xattrs
trust_case successor_does_not_expose_the_journal
trust_case advice_for_a_copy
tap_case advice_for_a_restored_file ext4
tap_case advice_for_a_restored_file vfat
tap_case recovery ext4
tap_case recovery vfat
tap_case shrink_without_its_size ext4
tap_case shrink_without_its_size xfs
tap_case growth_without_its_size ext4
tap_case growth_without_its_size xfs
tap_case newer_file_with_a_hole
tap_case outside_change_on_vfat
tap_done
