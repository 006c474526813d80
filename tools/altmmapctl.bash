# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# bash completion for altmmapctl(8).

_altmmapctl_words()
{
	mapfile -t COMPREPLY < <(compgen -W "$*" -- "${COMP_WORDS[COMP_CWORD]}")
}

# The tool's own usage lines are the list of commands and options.
_altmmapctl_usage()
{
	"${COMP_WORDS[0]/#\~/$HOME}" "$@" --help 2>/dev/null | sed '/^$/q'
}

# With no reply, bash completes file names.
_altmmapctl()
{
	local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
	local command=${COMP_WORDS[1]}

	COMPREPLY=()
	if ((COMP_CWORD == 1)); then
		_altmmapctl_words --help --version "$(_altmmapctl_usage |
			awk '$1 == "altmmapctl" && !seen[$2]++ { print $2 }')"
		return
	fi
	if [[ " ${COMP_WORDS[*]:0:COMP_CWORD} " == *' -- '* ]]; then
		[[ $previous != -- ]] || mapfile -t COMPREPLY < <(compgen -c -- "$current")
		return
	fi

	case $previous in
	--on)
		_altmmapctl_words read write sync
		return
		;;
	--model)
		_altmmapctl_words ext4 xfs btrfs real posix
		return
		;;
	--backing | --setup | --run | --recover | --check)
		return
		;;
	--size | --max-* | --range | --skip | --times | --remove | --probability | --seed* | \
		--delay | --keep | --at-sync | --fail-at | --fail-write-at | --sector | --survive | --timeout)
		compopt +o default 2>/dev/null
		return
		;;
	esac

	if [[ $current == -* || $command == create || $command == list ]]; then
		_altmmapctl_words --help "$(_altmmapctl_usage "$command" | grep -o -- '--[a-z-]*')"
	elif [[ $previous == --fail ]]; then
		_altmmapctl_words EIO ENOSPC EDQUOT ENOMEM EINTR EAGAIN EROFS
	elif [[ $command == destroy ]]; then
		mapfile -t COMPREPLY < <(compgen -G '/dev/altmmap[0-9]*' -X "!$current*")
	fi
}

complete -o default -F _altmmapctl altmmapctl
