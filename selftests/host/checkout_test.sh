#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A checkout that was copied or moved builds from its own sources. The module is a one-line stand-in.
# shellcheck disable=SC2016

# shellcheck source=expect.sh
. "$(dirname "$0")/expect.sh"

harness=$(scripts/build harness) || exit
kernel=$(bash -c '. scripts/lib/all.sh; kernel_select 6.12; echo "$kernel_dir"') || exit
work=$(mktemp -d) || exit
trap 'rm -rf "$work"' EXIT

mkdir -p "$work"/first/module
tar -c --exclude=selftests/build .gitignore lib scripts selftests tools uapi | tar -xC "$work/first"
cd "$work/first" || exit
echo 'obj-m := altmmap.o
altmmap-y := module/main.o' >Kbuild
git init -q

# write WORD: make it the module's description.
write()
{
	printf '#include <linux/module.h>\nMODULE_LICENSE("GPL");\nMODULE_DESCRIPTION("%s");\n' "$1" \
		>module/main.c
}

commit()
{
	git add -A && git -c user.name=test -c user.email=test@localhost commit -qm test
}

# built [COMMAND]: the description of the module that a guest would get. The cache is the test's own.
built()
{
	ALTMMAP_CACHE=$work/cache bash -c '. scripts/lib/all.sh
		kernel_name=6.12 kernel_dir=$1 kernel_path=$PATH kernel_flags=()
		eval "$2"
		file=$(build_module)
		modinfo -F description "$file"' built "$kernel" "${1:-}" 2>"$work/log"
}

object()
{
	make -s -C selftests KSRC="$harness" OUTPUT="$PWD/build" "$PWD/build/obj/lib/util.o" 2>&1
}

write first
expect 'the original builds' "$(object >"$work/log" && built)" first

cp -a "$work/first" "$work/copy"
cd "$work/copy" || exit
write copy
commit
expect 'a copy builds its own module' "$(built)" copy
git clone -q . "$work/clone"
expect 'and the cache gives that to a clone' "$(cd "$work/clone" && built)" copy
echo '#error the copy' >>selftests/lib/util.h
expect "a copy's selftests follow its headers" "$(object | grep -cm1 'error: #error the copy')" 1

mv "$work/copy" "$work/moved"
cp -a "$work/first" "$work/copy"
cd "$work/moved" || exit
write moved
expect 'a moved checkout builds its own, with another in its old place' "$(built)" moved

write older
touch -d yesterday module/main.c
expect 'a source that is replaced by an older file is built' "$(built)" older

# What release 1.1 would have cached for these sources in a copied checkout.
write wanted
commit
expect 'a wrong module that an earlier release cached is not used' "$(built '
	state=$(sources Kbuild module uapi | xargs sha256sum | digest)
	entry=$cache/altmmap-6.12-$(digest <<<"$kernel_dir $state")
	mkdir -p "$entry" && cp ../first/build/module-6.12/altmmap.ko "$entry"')" wanted

write before
commit
built 'eval "real_$(declare -f kbuild)"
	kbuild() { sed -i s/before/during/ "$top/module/main.c"; real_kbuild "$@"; }' >/dev/null
git checkout -q module
expect 'an edit during the build does not reach the cache' "$(built)" before
expect_done
