#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# On a machine that lacks something, the installed suite skips and names it.
# The project's own guests do not get away with that.

# shellcheck source=expect.sh
. "$(dirname "$0")/expect.sh"

work=$(mktemp -d) || exit
trap 'rm -rf "$work"' EXIT

tests=()
for file in selftests/{,*/}*_test.{c,sh}; do
	[[ -e $file && $file != */host/* ]] || continue
	file=${file##*/}
	tests+=(--test "${file%.c}")
done
# All but abi_test.
most=$((${#tests[@]} / 2 - 1))

cat >"$work/guest" <<'END'
all='for test in *_test *_test.sh; do ./$test; echo "exit $?"; done'
{
	unset ALTMMAP_SCRATCH ALTMMAP_KO
	./journal_test >/out/diskless
	./altmmapctl_test.sh backing_refusals >>/out/diskless
	./reload_test >/out/fileless
	modules=/modules/$(uname -r)
	mkdir -p "$modules" && cp /opt/altmmap.ko "$modules" && depmod
	./module_test -t rmmod_takes_idle_nodes_along >/out/modinfo
	mount --bind /scratch /tmp
	./journal_test >/out/default
	umount /tmp

	mount --bind /dev/null /usr/bin/fio
	PATH=/usr/bin ./programs_test.sh fio_mmap >/out/programless
	umount /sys/kernel/tracing
	./counters_test -f trace >/out/optionless

	setpriv --reuid 65534 --regid 65534 --clear-groups sh -c "$all" >/out/rootless
	rmmod altmmap
	sh -c "$all" >/out/moduleless
	# The runner reopens its output, and would overwrite a file.
	../run_kselftest.sh -t altmmap:abi_test -t altmmap:mmap_test -t altmmap:programs_test.sh | cat >/out/runner
} 2>/out/errors
END
scripts/vm "${tests[@]}" --timeout 600 --log build/logs/skips.console --output "$work" \
	--add "$work/guest:/opt/guest" '. /opt/guest' | sed 's/^/# /'
expect 'the guest ran' "${PIPESTATUS[0]}" 0

# results FILE: each kind of result in it, once.
results()
{
	sed -n 's/^ok .*# SKIP //p; t; s/^\(\(not \)\?ok\) .*/\1/p' "$work/$1" | sort -u | paste -sd '|'
}

# whole FILE REASON: how many programs skip for it, and exit with 4, and with 0.
whole()
{
	for line in "1..0 # SKIP $2" 'exit 4' 'exit 0'; do
		grep -cxF "$line" "$work/$1"
	done | xargs
}

# tally LABEL FILE [PROGRAM]
tally()
{
	printf '#### %s\n' "guest $1 log" "expect abi_test ${3:-}" | cat - "$work/$2" <(echo '#### done') |
		V='' scripts/tally | tail -n2 | xargs
}

expect 'no module' "$(whole moduleless 'needs the altmmap module loaded')" "$most $most 1"
expect 'no root' "$(whole rootless 'needs root')" "$most $most 1"
expect 'no disk' "$(results diskless)" 'needs a directory on a disk, in ALTMMAP_SCRATCH|ok'
expect 'a disk is found unasked' "$(results default)" ok
expect "no module's file" "$(results fileless)" "needs the loaded module's file, in ALTMMAP_KO"
expect 'modinfo finds it' "$(results modinfo)" ok
expect 'no fio' "$(results programless)" 'needs the program fio'
expect 'no tracefs' "$(results optionless)" \
	'needs CONFIG_EVENT_TRACING, and tracefs on /sys/kernel/tracing'
expect "the kernel's runner sees skips" "$(grep -c '^ok .* # SKIP$' "$work/runner")" 2
expect 'they pass on a kernel of your own' "$(tally custom runner)" '2 skipped 3 passed, 0 failed'
expect 'and fail on one of ours' "$(tally 6.12 runner)" '0 skipped 3 passed, 2 failed'
expect 'a program that never starts fails' "$(tally custom runner lost_test)" \
	'2 skipped 3 passed, 1 failed'
expect_done
