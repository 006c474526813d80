# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# Debian packages, fetched and unpacked without root and without installing.
#
# Each ARCHIVE (SUITE-ARCH, such as bookworm-arm64) has its own apt state in
# the cache. Mirrors and proxies are the machine's; apt checks every signature.
# A suite newer than bookworm comes with its backports, which take precedence.

apt_in()
{
	local dir=$cache/apt/$1 arch=${1#*-} tool=$2 prefer=()

	[[ $1 == bookworm-* ]] || prefer=(-o APT::Default-Release="${1%-*}-backports")
	shift 2
	"$tool" "${prefer[@]}" \
		-o Dir::Etc::SourceList="$dir/sources.list" -o Dir::Etc::SourceParts=/dev/null \
		-o Dir::Etc::Preferences=/dev/null -o Dir::Etc::PreferencesParts="$dir/empty" \
		-o Dir::State="$dir" -o Dir::State::status="$dir/status" \
		-o Dir::Cache="$dir" -o Dir::Cache::pkgcache=pkgcache.bin \
		-o APT::Architecture="$arch" -o APT::Architectures="$arch" \
		-o APT::Sandbox::User="$(id -un)" -o Acquire::Languages=none \
		-o Acquire::Retries=3 "$@"
}

# The first mirror from which the machine takes this release.
apt_mirror()
{
	# shellcheck disable=SC2016
	apt-get indextargets --no-release-info --format '$(REPO_URI)' "Release: $1" | sed -n 1p
}

apt_sources()
{
	local deb='deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]' main security

	main=$(apt_mirror bookworm)
	security=$(apt_mirror bookworm-security)
	[[ $main ]] || die "apt's sources name no mirror for bookworm"
	echo "$deb $main $1 main"
	if [[ $1 != bookworm ]]; then
		echo "$deb $main $1-backports main"
	elif [[ $security ]]; then
		echo "$deb $security $1-security main"
	fi
}

# Fetch the package lists if they are missing or a week old. Old lists will do
# when the mirror cannot be reached.
apt_refresh()
{
	local dir=$cache/apt/$1

	is_debian12 || die "only Debian 12 can fetch kernels and their sources;" \
		"set KERNEL=/path/to/vmlinuz, KDIR= and KSRC= (see docs/testing.md)"
	[[ ! $(find "$dir/fresh" -mtime -7 2>/dev/null) ]] || return 0
	mkdir -p "$dir"/{lists/partial,archives/partial,empty}
	(
		flock 8
		[[ ! $(find "$dir/fresh" -mtime -7 2>/dev/null) ]] || exit 0
		say "  Fetching the package lists of $1"
		apt_sources "${1%-*}" >"$dir/sources.list"
		touch "$dir/status"
		apt_in "$1" apt-get -qq update --error-on=any >&2 || [[ -e $dir/fresh ]] ||
			die "cannot fetch the package lists of $1"
		touch "$dir/fresh"
	) 8>"$dir/lock"
}

# apt_field ARCHIVE PACKAGE FIELD
apt_field()
{
	apt_refresh "$1"
	apt_in "$1" apt-cache show --no-all-versions "$2" | sed -n "s/^$3: //p" | grep . ||
		die "$1 has no package $2"
}

# apt_unpack ARCHIVE DIRECTORY PACKAGE...
apt_unpack()
{
	local archive=$1 dir=$2 debs deb
	shift 2

	apt_refresh "$archive"
	mkdir -p "$dir"
	debs=$(mktemp -d "$dir/debs.XXXXXX")
	if ! (cd "$debs" && apt_in "$archive" apt-get -q download "$@"); then
		# Mirrors drop superseded versions.
		touch -d @0 "$cache/apt/$archive/fresh"
		die "download failed; run again to retry with fresh package lists"
	fi
	for deb in "$debs"/*.deb; do
		dpkg-deb --fsys-tarfile "$deb" |
			tar -xC "$dir" --keep-directory-symlink --no-same-owner
	done
	rm -r "$debs"
}

# apt_closure ARCHIVE PACKAGE...
# Print the packages, and all that they depend on, as NAME=VERSION.
apt_closure()
{
	local archive=$1
	shift

	apt_refresh "$archive"
	apt_in "$archive" apt-get -s install --no-install-recommends "$@" |
		sed -n 's/^Inst \([^ ]*\) (\([^ ]*\) .*/\1=\2/p' | sort
}
