# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Shared by the host scripts: messages, host packages and the cache.

set -euo pipefail
shopt -s inherit_errexit nullglob

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
cache=${ALTMMAP_CACHE:-${XDG_CACHE_HOME:-~/.cache}/altmmap}
export top cache PATH=$PATH:/usr/sbin:/sbin

# The variables given to the top-level make mean other things to kbuild.
unset MAKEFLAGS MFLAGS MAKELEVEL MAKEOVERRIDES

say()
{
	printf '%s\n' "$*" >&2
}

die()
{
	say "${0##*/}: $*"
	exit 1
}

# Print the comment at the head of the calling script, and exit.
usage()
{
	sed -n '3,/^$/s/^# \?//p' "$0" >&2
	exit 2
}

# Neither kbuild nor the kselftest makefiles can quote a path.
for path in "$top" "$cache"; do
	[[ $path != *[[:space:]]* ]] ||
		die "the kernel's makefiles cannot work in '$path', which has a space in it; move it"
done
unset path

# A short cache key for standard input.
digest()
{
	sha256sum | cut -c1-12
}

# quote STRING: as one word for any POSIX shell.
quote()
{
	printf "'%s'" "${1//\'/\'\\\'\'}"
}

is_debian12()
{
	grep -qsx 'VERSION_CODENAME=bookworm' /etc/os-release
}

as_root()
{
	if ((EUID == 0)); then
		"$@"
	else
		command -v sudo >/dev/null || die "no sudo here; run this as root: $*"
		sudo "$@"
	fi
}

# step TITLE LOG COMMAND...
# Run a long command into LOG, with a sign of life every half minute.
step()
{
	local title=$1 log=$2 start=$SECONDS ticker status
	shift 2

	say "  $title"
	(
		while sleep 1 && kill -0 $$ 2>/dev/null; do
			(((SECONDS - start) % 30)) ||
				say "    $((SECONDS - start)) s: $(tail -n1 "$log" | cut -c1-66)"
		done
	) >/dev/null 8>&- 9>&- &
	ticker=$!
	# Testing the status with || would turn -e off inside COMMAND.
	set +e
	(set -e; "$@") >"$log" 2>&1 </dev/null
	status=$?
	set -e
	kill "$ticker"
	if ((status)); then
		tail -n 30 "$log" >&2
		die "failed: $title (see $log)"
	fi
}

# need PACKAGE...
# Install the Debian packages that the host lacks. Other systems are told.
need()
{
	local present package missing=()

	if ! is_debian12; then
		say "Not Debian 12: assuming the equivalents of these packages: $*"
		return
	fi
	present=$(dpkg-query -Wf '${db:Status-Status} ${Package}\n' "$@" 2>/dev/null) || true
	for package; do
		[[ $present$'\n' == *"installed $package"$'\n'* &&
		   $present$'\n' != *"-installed $package"$'\n'* ]] || missing+=("$package")
	done
	((${#missing[@]})) || return 0

	say "  Installing ${missing[*]}"
	mkdir -p "$cache"
	# apt waits for another installation, but not for another update or download.
	{
		flock 7
		as_root apt-get -qq update >&2 7>&- || true
		as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600 \
			install --no-install-recommends "${missing[@]}" >/dev/null </dev/null 7>&- ||
			die "could not install ${missing[*]}"
	} 7>"$cache/install.lock"
}

# cached NAME TITLE COMMAND...
# Print the path of a cache entry, first making it if need be: COMMAND runs in
# an empty directory, which is renamed into place once it is complete.
cached()
{
	local entry=$cache/$1 title=$2
	shift 2

	if [[ ! -d $entry ]]; then
		mkdir -p "$cache"
		(
			flock -n 9 || { say "  Waiting for another run: $title"; flock 9; }
			[[ ! -d $entry ]] || exit 0
			rm -rf "$entry.new"
			mkdir "$entry.new"
			cd "$entry.new"
			step "$title" "$entry.log" "$@"
			mv "$entry.new" "$entry"
		) 9>"$entry.lock"
	fi
	echo "$entry"
}
