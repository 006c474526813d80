#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Within a guest, QEMU boots a template and is saved. Three more resume from that at
# once, each on a clone of its RAM, as docs/qemu.md shows.

work=$(mktemp -d) || exit
trap 'rm -rf "$work"' EXIT

# shellcheck source=expect.sh
. "$(dirname "$0")/expect.sh"

cat >"$work/script" <<'END'
set -e
mount -t altmmap none /mnt
cd /tmp

# start NAME RAM [OPTION...]: the monitor reads NAME.monitor.
start()
{
	name=$1 ram=$2
	shift 2
	mkfifo $name.monitor $name.in
	: >$name.out
	qemu-system-x86_64 -accel tcg,tb-size=16 -nodefaults -display none -bios /firmware \
		-global apic-common.vapic=off -m 64M -machine memory-backend=ram \
		-object memory-backend-file,id=ram,size=64M,mem-path=$ram,share=on \
		-serial pipe:$name -monitor stdio "$@" <>$name.monitor >$name.log 2>&1 &
	tell $name 'migrate_set_capability x-ignore-shared on'
}

tell()
{
	echo "$2" >$1.monitor
}

# await FILE TEXT [COMMAND]
await()
{
	timeout 120 sh -c "until grep -q '$2' $1; do ${3:-:}; sleep 0.5; done" && return
	grep -v '^(qemu)' ./*.log
	false
}

# areas RAM: the letters in the firmware's two areas.
areas()
{
	dd if=$1 bs=64k skip=1 count=2 status=none | tr -s A-Z
}

start template /mnt/template
await template.out TT
tell template 'migrate "exec:cat >state"'
tell template quit
wait
sum=$(cksum </mnt/template)
used=$(cat /sys/class/misc/altmmap-control/used_memory)

cp --reflink=always /mnt/template /mnt/A
cp --reflink=always /mnt/A /mnt/B
node=$(altmmapctl clone /mnt/template)
ln -s $node /mnt/C
for vm in A B C; do
	start $vm /mnt/$vm -incoming defer
	tell $vm 'migrate_incoming "exec:cat state"'
done
for vm in A B C; do
	await $vm.log 'VM status: running' "echo info status >$vm.monitor"
	printf $vm >$vm.in
done
for vm in A B C; do
	await $vm.out .T
	echo "$vm says $(cat $vm.out) and has $(areas /mnt/$vm)"
done
echo "the template has $(areas /mnt/template)"
[ "$(cksum </mnt/template)" != "$sum" ] || echo 'it is unchanged'
echo "$((($(cat /sys/class/misc/altmmap-control/used_memory) - used) / 1024)) KiB more"

for vm in A B C; do
	tell $vm quit
done
wait
altmmapctl destroy $node
umount /mnt
END

echo 'TAP version 13'
cc -c -o "$work/firmware.o" "$(dirname "$0")/qemu_firmware.S" || exit
objcopy -O binary -j .text "$work/firmware.o" "$work/firmware" || exit

# The guest's QEMU is the host's, which a first boot installs. It has its emulator in a module.
[ "$KERNEL" != arm64 ] || KERNEL=6.12
command -v qemu-system-x86_64 >/dev/null || scripts/vm true || exit
set -- --add "$(command -v qemu-system-x86_64)"
module=/usr/lib/x86_64-linux-gnu/qemu/accel-tcg-x86_64.so
[ ! -e $module ] || set -- "$@" --add "$module:/qemu/${module##*/}"
scripts/vm "$@" --add "$work/firmware:/firmware" --add "$work/script:/script" --unload \
	--timeout 900 --log build/logs/qemu.console 'QEMU_MODULE_DIR=/qemu sh /script' >"$work/out"
expect 'the guest ends well' $? 0
sed 's/^/# /' "$work/out"

for vm in A B C; do
	expect "clone $vm resumes, and its RAM diverges" "$(grep "^$vm " "$work/out")" \
		"$vm says ${vm}T and has ${vm}T"
done
expect 'the template stays as it was' "$(grep -A1 '^the template' "$work/out" | xargs)" \
	'the template has T it is unchanged'
expect 'the clones hold only what they wrote' "$(tail -n1 "$work/out")" '192 KiB more'
expect_done
