# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# The guest's /usr: Debian packages unpacked into a read-only ext4 image.
# A cache entry holds usr.img, a list of its files, and a static busybox.

userland_packages=(
	acl attr bash btrfs-progs busybox-static coreutils dash diffutils dmsetup dosfstools e2fsprogs
	findutils fio grep gzip kmod libc-bin liblmdb0 lmdb-utils mawk mount ncurses-base procps
	python3-numpy python3-pytest rsync sed sqlite3 strace stress-ng tar util-linux xfsprogs
)

# merged_root DIRECTORY: an empty root in which /bin and its kin lead into /usr.
merged_root()
{
	local dir

	for dir in bin sbin lib lib32 lib64; do
		mkdir -p "$1/usr/$dir"
		ln -s "usr/$dir" "$1/$dir"
	done
}

# userland_make ARCH PACKAGE...
userland_make()
{
	local archive=bookworm-$1 packages file
	shift

	merged_root root
	packages=$(apt_closure "$archive" "$@")
	# shellcheck disable=SC2086
	apt_unpack "$archive" root $packages
	mv root/usr/bin/busybox .

	# No maintainer script has run. Do the little that matters here.
	ln -s mawk root/usr/bin/awk
	for file in root/usr/lib/*/{blas,lapack}/*.so.3; do
		ln -sr "$file" "${file%/*/*}"
	done
	rm -rf root/usr/share/{doc,info,locale,man} root/usr/lib/modules
	ln -s /modules root/usr/lib/modules
	find root/usr/lib/python3 -name tests -prune -exec rm -r {} +
	/usr/bin/python3 -m compileall -qq -s root -p / root/usr/lib/python3{,.*}
	# The files belong to whoever runs this, so mount must not be set-user-ID.
	chmod -R ug-s,a+rX root

	(cd root && find usr ! -type d) >files
	mke2fs -q -t ext4 -O ^has_journal -b 4096 -d root/usr usr.img 1G
	rm -r root
}

# userland ARCH: print the cache entry.
userland()
{
	local packages=("${userland_packages[@]}")

	need python3 e2fsprogs
	[[ $1 != amd64 ]] || packages+=(libc6-i386 lib32gcc-s1)
	cached "userland-$1-$(digest <<<"${packages[*]}")" "Making the $1 guest's disk image" \
		userland_make "$1" "${packages[@]}"
}
