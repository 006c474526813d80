#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# An orderly reboot commits a default node whose writer is still open, and not a
# transactional one. A guest ends with reboot(2), and kills nothing before that.

PATH=$PATH:/usr/sbin:/sbin
work=$(mktemp -d) || exit
trap 'rm -rf "$work"' EXIT

# shellcheck source=expect.sh
. "$(dirname "$0")/expect.sh"

cat >"$work/write" <<'END'
set -e
for name in default transactional; do
	echo original >$name
	node=$(altmmapctl create --backing $name $([ $name = default ] || echo --$name))
	exec 3<>"$node"
	echo NEW-DATA >&3
	sleep 1000 </dev/null >/dev/null 2>&1 &
	exec 3>&-
	echo "$(cat "$node") $(cat $name)"
done
END

# The file must be right as it is, and recovery must then leave it so.
cat >"$work/read" <<'END'
for name in default transactional; do
	echo "$(cat $name) $(cat "$(altmmapctl create --backing $name)")"
done
END

boot()
{
	scripts/vm --disk "$work/disk" --scratch 16M --memory 512M --timeout 600 \
		--log build/logs/reboot.console --add "$work/$1:/script" \
		'mount -t ext4 /dev/disk1 /mnt && cd /mnt && sh /script' >"$work/out"
	expect "the guest that is to $1 ends well" $? 0
}

echo 'TAP version 13'
mke2fs -q -t ext4 -b 4096 "$work/disk" 32M >/dev/null || exit
boot write
expect 'nothing is committed before the reboot' "$(xargs <"$work/out")" \
	'NEW-DATA original NEW-DATA original'
boot read
expect 'a default node is committed' "$(sed -n 1p "$work/out")" 'NEW-DATA NEW-DATA'
expect 'a transactional node is not' "$(sed -n 2p "$work/out")" 'original original'
expect_done
