# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh
# TAP for shell tests. A case is a function, which runs under "set -e" in an
# empty directory, $tmp. Its nodes, mounts and background jobs go when it ends.
# A test's arguments choose cases: those whose names contain one of them.
# Every test needs the module, root and altmmapctl; a case may "require" more.

PATH=$(cd "$(dirname "$0")" && pwd)/bin:$PATH:/usr/sbin:/sbin
# The kernel's runner starts a test under stdbuf, which would reach the programs under test.
[ -z "${_STDBUF_O:-}" ] || unset _STDBUF_O LD_PRELOAD

tap_skip_all()
{
	echo "1..0 # SKIP $*"
	exit 4
}

echo 'TAP version 13'
[ -d /sys/module/altmmap ] || tap_skip_all 'needs the altmmap module loaded'
[ "$(id -u)" = 0 ] || tap_skip_all 'needs root'
[ -e /dev/altmmap-control ] || tap_skip_all 'needs devtmpfs on /dev'
command -v altmmapctl >/dev/null || tap_skip_all 'needs the program altmmapctl'

tap_count=0 tap_failed=0 tap_chosen=$* tap_start=$PWD
tap_root=$(mktemp -d) || exit
tap_old_nodes=" $(echo /dev/altmmap[0-9]*) "
tmp=$tap_root/case
mnt="$tap_root/the mount"
chmod 755 "$tap_root"
mkdir "$mnt"
trap 'tap_clean; rm -rf "$tap_root"' EXIT
trap 'exit 1' INT TERM

tap_clean()
{
	for tap_node in /dev/altmmap[0-9]*; do
		case $tap_old_nodes in
		*" $tap_node "*) ;;
		*)	altmmapctl destroy --force "$tap_node" ;;
		esac
	done
	! is_mounted || umount "$mnt"
	rm -rf "$tmp" "$tap_root/mounted" "$tap_root/skipped"
}

tap_is_chosen()
{
	for tap_word in $tap_chosen; do
		case $1 in *"$tap_word"*) return 0 ;; esac
	done
	[ -z "$tap_chosen" ]
}

# tap_case FUNCTION [ARGUMENT...]
tap_case()
{
	tap_is_chosen "$*" || return 0
	tap_count=$((tap_count + 1))
	mkdir "$tmp"
	(
		set -e
		trap 'stop_jobs' EXIT
		cd "$tmp"
		"$@"
	) >"$tap_root/log" 2>&1
	# As the condition of an "if", the case would run without "set -e".
	tap_status=$?
	if [ -e "$tap_root/skipped" ]; then
		echo "ok $tap_count $* # SKIP $(cat "$tap_root/skipped")"
	elif [ $tap_status = 0 ]; then
		echo "ok $tap_count $*"
	else
		sed 's/^/# /' "$tap_root/log"
		echo "not ok $tap_count $*"
		tap_failed=1
	fi
	tap_clean
}

tap_done()
{
	echo "1..$tap_count"
	exit $tap_failed
}

die()
{
	printf '%s\n' "$@" >&2
	exit 1
}

# skip REASON: ends the case.
skip()
{
	echo "$*" >"$tap_root/skipped"
	exit 0
}

# require PROGRAM...
require()
{
	for tap_program; do
		command -v "$tap_program" >/dev/null || skip "needs the program $tap_program"
	done
}

# require_disk: sets $scratch, much as scratch_dir() chooses it for the C tests.
require_disk()
{
	set -- /var/tmp "$tap_start" /tmp
	[ -z "${ALTMMAP_SCRATCH:-}" ] || set -- "$ALTMMAP_SCRATCH"
	for scratch; do
		case $(stat -f -c %T "$scratch") in
		'' | tmpfs | ramfs) ;;
		*)	[ ! -w "$scratch" ] || return 0 ;;
		esac
	done
	skip 'needs a directory on a disk, in ALTMMAP_SCRATCH'
}

# mount_altmmap [OPTIONS]: on $mnt, which has a space in it.
mount_altmmap()
{
	mount -t altmmap -o "${1:-defaults}" none "$mnt"
	: >"$tap_root/mounted"
}

is_mounted()
{
	[ -e "$tap_root/mounted" ]
}

# start COMMAND...: in the background, as $!.
start()
{
	"$@" &
	tap_jobs="${tap_jobs:-} $!"
}

stop_jobs()
{
	for tap_job in ${tap_jobs:-}; do
		kill "$tap_job" 2>/dev/null || continue
		wait "$tap_job" || true
	done
	tap_jobs=
}

# await COMMAND...: until it succeeds.
await()
{
	tap_tries=1200
	until "$@"; do
		[ $((tap_tries -= 1)) -gt 0 ] || die "never true: $*"
		sleep 0.05
	done
}

# exits STATUS COMMAND...: leaves its output in $out and its errors in $err.
exits()
{
	tap_want=$1 tap_got=0 err=
	shift
	out=$("$@" 2>"$tap_root/err") || tap_got=$?
	while IFS= read -r tap_line; do
		err="$err$tap_line
"
	done <"$tap_root/err"
	[ "$tap_got" = "$tap_want" ] || die "status $tap_got, not $tap_want: $*" "$out" "$err"
}

# refuses STATUS TEXT ARGUMENT...: altmmapctl prints only an error, which has TEXT in it.
refuses()
{
	tap_want=$1 tap_text=$2
	shift 2
	exits "$tap_want" altmmapctl "$@"
	contains "$err" "$tap_text"
	equal "$out" ""
}

equal()
{
	[ "$1" = "$2" ] || die "got:      $1" "expected: $2"
}

# contains TEXT PART...
contains()
{
	tap_whole=$1
	shift
	for tap_part; do
		case $tap_whole in
		*"$tap_part"*) ;;
		*)	die "no '$tap_part' in:" "$tap_whole" ;;
		esac
	done
}

lacks()
{
	case $1 in *"$2"*) die "unwanted '$2' in:" "$1" ;; esac
}

# attribute NODE NAME: from sysfs.
attribute()
{
	read -r tap_line <"/sys/class/altmmap/${1##*/}/$2"
	echo "$tap_line"
}

# put PATH OFFSET TEXT
put()
{
	printf %s "$3" | dd of="$1" bs=64k seek="$2" oflag=seek_bytes conv=notrunc status=none
}

# holds PATH TEXT: it begins with that line.
holds()
{
	read -r tap_line <"$1" || true
	equal "$tap_line" "$2"
}
