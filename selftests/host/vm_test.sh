#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# What scripts/vm makes of a guest that goes wrong, with a stand-in for QEMU,
# and where the guest's /out arrives.
# shellcheck disable=SC2016

work=$(mktemp -d) || exit
trap 'rm -rf "$work"' EXIT

# shellcheck source=expect.sh
. "$(dirname "$0")/expect.sh"

cat >"$work/qemu-system-x86_64" <<'END'
#!/bin/sh
cd "$(dirname "$0")" || exit
echo >>boots
for word; do
	case $word in
	file,id=console,*) console=${word#*path=} ;;
	esac
done
log() { printf '[ 1.0] %s\n' "$@" >"$console"; }
eval "$GUEST"
END
chmod +x "$work/qemu-system-x86_64"

# boots NAME ACCELERATOR STATUS BOOTS MESSAGE GUEST
boots()
{
	: >"$work/boots"
	PATH=$work:$PATH ACCEL=$2 GUEST=$6 scripts/vm --kernel 6.12 --no-module --timeout 30 \
		--log "$work/console" true 2>"$work/errors"
	got="$? $(wc -l <"$work/boots")"
	grep -q "$5" "$work/errors" || got="$got; it said: $(tail -n1 "$work/errors")"
	expect "$1" "$got" "$3 $4"
}

boots 'a guest that KVM pauses does not hang the run' kvm 125 1 ACCEL=tcg \
	'echo "KVM internal error. Suberror: 1" >&2; exec sleep 600'
boots 'a panic before init gets a second boot' tcg 3 2 'once more' \
	'log "vm: exit status 3"; [ -e once ] || log "Kernel panic"; : >once'
boots 'but no third' tcg 125 2 'vm: Kernel panic' 'log "Kernel panic"'
boots 'a later panic fails at once' tcg 125 1 'vm: Kernel panic' 'log "vm: started" "Kernel panic"'

# The stand-in leaves /out/result on the output disk, as a guest would.
mkdir -p "$work/guest/out" "$work/my files"
echo back >"$work/guest/out/result"
cat >"$work/leave" <<'END'
for word; do
	case $word in
	*id=output,*) tar -cf "${word##*file=}" -C guest out ;;
	esac
done
log 'vm: exit status 0'
END
top=$PWD
cd "$work/my files" || exit
export ACCEL=tcg GUEST='. ./leave' KERNEL=6.12 PATH="$work:$PATH"

# arrives NAME DIRECTORY COMMAND...
arrives()
{
	name=$1 directory=$2
	shift 2
	"$@" </dev/null 2>"$work/errors"
	expect "$name" "$? $(cat "./$directory/result" || tail -n1 "$work/errors")" '0 back'
}

arrives 'a relative OUT' a/b env OUT=a/b "$top/scripts/run" true
arrives 'an absolute OUT' c env OUT="$PWD/c" "$top/scripts/run" true
arrives 'an OUT that looks like an option, with an escape in it' '-d\n' \
	env OUT='-d\n' "$top/scripts/run" true
arrives 'make -C takes OUT from where it was typed' e make -s -C "$top" run CMD=true DIR=. OUT=e
arrives 'so does make shell' 'f $g' make -s -C "$top" shell DIR=. OUT='f $g'
arrives 'an absolute OUT for make' h make -s -C "$top" run CMD=true DIR=. OUT="$PWD/h"
arrives 'a tilde that the shell left alone' i env HOME="$PWD" \
	ALTMMAP_CACHE="${ALTMMAP_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/altmmap}" \
	make -s -C "$top" run CMD=true DIR=. 'OUT=~/i'

: >"$work/boots"
OUT=c/result "$top/scripts/run" true 2>"$work/errors"
expect 'an OUT that cannot be written is refused before the boot' \
	"$? $(wc -l <"$work/boots") $(grep -c 'cannot write' "$work/errors")" '1 0 1'
expect_done
