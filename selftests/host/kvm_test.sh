#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# A guest that KVM gives up on fails the run, instead of hanging it.

work=$(mktemp -d) || exit
trap 'rm -rf "$work"' EXIT

cat >"$work/qemu-system-x86_64" <<'END'
#!/bin/sh
echo 'KVM internal error. Suberror: 1' >&2
exec sleep 600
END
chmod +x "$work/qemu-system-x86_64"

PATH=$work:$PATH ACCEL=kvm scripts/vm --kernel 6.12 --no-module --log "$work/console" \
	--timeout 30 true 2>"$work/errors"
status=$?

echo 1..1
if [ $status != 125 ] || ! grep -q ACCEL=tcg "$work/errors"; then
	echo "not ok 1 a paused guest is reported: status $status, $(tail -n1 "$work/errors")"
	exit 1
fi
echo 'ok 1 a paused guest is reported'
