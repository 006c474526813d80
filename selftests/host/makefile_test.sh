#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The kselftest goals, in a checkout and in a kernel tree, and "make clean".
# Only abi_test is run: it needs no module.

# shellcheck source=expect.sh
. "$(dirname "$0")/expect.sh"

harness=$(scripts/build harness) || exit
work=$(mktemp -d) || exit
trap 'rm -rf "$work"' EXIT
top=$work/checkout kernel=$work/linux/tools/testing/selftests

mkdir -p "$top" "$kernel" "$work/linux/scripts"
tar -c --exclude=selftests/build Makefile docs lib scripts selftests tools uapi | tar -xC "$top"
cp -R "$harness"/tools/testing/selftests/{Makefile,lib.mk,*kselftest*} "$kernel"
cp "$harness/scripts/subarch.include" "$work/linux/scripts"
cd "$top" || exit
make -s clean

# Tests in a folder, with a helper of their own.
mkdir selftests/folder
echo 'int answer(void); int main(void) { return answer(); }' >selftests/folder/nested_test.c
echo 'const _Bool runs_anywhere = 1; int answer(void) { return 0; }' >selftests/folder/answer.c
echo '#!/bin/sh' >selftests/folder/nested_test.sh
before=$(find . | sort)

build()
{
	make -s -j2 PROGRAMS='abi_test nested_test nested_test.sh' "$@" >"$work/log" 2>&1 ||
		sed 's/^/# /' "$work/log" >&2
}

passes()
{
	grep -c '^ok . selftests: altmmap: [a-z_.]*$'
}

# installed DIRECTORY: how many programs pass there, and what else it has.
installed()
{
	"$1/run_kselftest.sh" | passes | tr '\n' ' '
	(cd "$1/altmmap" && ls bin/altmmapctl bin/publish data/{journal-v1,test_package.py} lib/tap.sh \
		settings) 2>/dev/null | xargs
}

# in_kernel COMMAND...: with the folder put into the kernel tree by that.
in_kernel()
{
	rm -rf "$kernel"/{altmmap,kselftest_install}
	"$@" "$top/selftests" "$kernel/altmmap"
	# Neither may lead to a harness other than this tree's.
	KSRC='' ALTMMAP_CACHE=/dev/null build -C "$kernel" TARGETS=altmmap install
	installed "$kernel/kselftest_install"
}

rest='bin/publish data/journal-v1 data/test_package.py lib/tap.sh settings'
expect 'copied into a kernel tree' "$(in_kernel cp -r)" "3 $rest"
expect 'copied with its links resolved' "$(in_kernel cp -rL)" "3 bin/altmmapctl $rest"
expect 'linked into a kernel tree' "$(in_kernel ln -s)" "3 bin/altmmapctl $rest"

build -C selftests install INSTALL_PATH="$work/suite"
expect install "$(installed "$work/suite")" "3 bin/altmmapctl $rest"
# The runner reopens its output, so a file would be overwritten.
output=$(make -s -C selftests run_tests PROGRAMS=abi_test 2>&1)
expect run_tests "$(passes <<<"$output")" 1
expect 'run_tests reads the settings' "$(sed -n 's/^# timeout set to /timeout=/p' <<<"$output")" \
	"$(grep ^timeout selftests/settings)"
make -s -C selftests clean
expect clean "$(diff <(echo "$before") <(find . | sort) | xargs)" ''

touch altmmap.{ko,o,mod,mod.c,mod.o,py} .altmmap.ko.cmd .mine.cmd
make -s clean
expect "the top level cleans only the build's files" "$(echo altmmap.* .*.cmd)" 'altmmap.py .mine.cmd'
expect_done
