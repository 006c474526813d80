#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# What scripts/vm makes of a guest that goes wrong, with a stand-in for QEMU.

work=$(mktemp -d) || exit
trap 'rm -rf "$work"' EXIT

# shellcheck source=expect.sh
. "$(dirname "$0")/expect.sh"

cat >"$work/qemu-system-x86_64" <<'END'
#!/bin/sh
cd "$(dirname "$0")" || exit
echo >>boots
log() { printf '[ 1.0] %s\n' "$@" >console; }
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
expect_done
