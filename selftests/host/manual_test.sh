#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The manual and the completion keep up with altmmapctl and the ABI.

# shellcheck source=expect.sh
. "$(dirname "$0")/expect.sh"
build_tool

# missing PAGE: the words on standard input that it lacks.
missing()
{
	while read -r word; do
		sed 's/\\-/-/g' "$1" | grep -qwe "$word" || printf '%s ' "$word"
	done
}

completions()
{
	bash -c '. tools/altmmapctl.bash; COMP_WORDS=(altmmapctl "$@") COMP_CWORD=$#
		_altmmapctl; echo "${COMPREPLY[*]}"' bash "$@"
}

expect 'altmmapctl(8) has every option' \
	"$(altmmapctl --help | grep -oE -- '--[a-z-]+' | missing tools/altmmapctl.8)" ''
expect 'the reference has every ioctl' \
	"$(sed -n 's/^#define ALTMMAP_IOC_\(\w*\).*_IO[RW].*/\1/p' uapi/altmmap.h |
		missing docs/interface.md)" ''
expect 'commands complete' "$(completions cr)" 'create crashtest'
expect 'options complete' "$(completions crashtest /mnt --se)" '--setup --sector --seeds --seed'
expect 'values complete' "$(completions inject /mnt --on w)" write
expect 'errnos complete' "$(completions inject /mnt --fail ENOS)" ENOSPC
expect 'paths are left to bash' "$(completions create --backing '')" ''
expect_done
