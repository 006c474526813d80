# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# A copy of the host's directory $share, as a disk that the guest mounts at the same path.

share_limit_mib=512

# The checkout's build directory holds whole guests, this one among them.
share_excludes()
{
	local build

	build=$(realpath -m --relative-base="$(realpath "$share")" "$top/build")
	[[ $build == /* || $build == . ]] || printf %s "./$build"
}

# Refuse early what cannot be shared, and make it the guest's working directory.
check_share()
{
	local mib

	[[ -d $share ]] || die "there is no directory '$share' to give the guest"
	share=$(realpath -s "$share")
	# shellcheck disable=SC2034
	directory=$share
	case $share/ in
	// | /bin/* | /dev/* | /etc/* | /lib*/* | /opt/ | /out/* | /proc/* | /sbin/* | /sys/* | /usr/*)
		die "$share is part of the guest's own system; choose another directory with DIR="
	esac
	mib=$(cd "$share" && du -sxm --exclude="$(share_excludes)" . | cut -f1) ||
		die "cannot read all of $share; choose another directory with DIR="
	((mib <= share_limit_mib)) ||
		die "$share holds $mib MiB, and a guest takes $share_limit_mib; choose another with DIR="
}

add_share()
{
	local copy=$work/share files

	mkdir "$copy"
	# Status 1 says that a file changed meanwhile, as a log of this very run would.
	{ tar -cC "$share" --sparse --one-file-system --anchored --no-wildcards --warning=none \
		--exclude="$(share_excludes)" . || (($? == 1)); } | tar -xpC "$copy" --warning=none
	add_libraries "$copy"
	files=$(find "$copy" -printf . | wc -c)
	mke2fs -q -t ext4 -O ^has_journal -b 4096 -E lazy_itable_init=1,nodiscard \
		-N $((files + 65536)) -d "$copy" "$work/share.img" 2G >/dev/null
	chmod -R u+w "$copy"
	rm -r "$copy"
}
