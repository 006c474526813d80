# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154,SC2034
# The kernels that guests boot. A cache entry for one of Debian's holds:
#
#   vmlinuz    the image
#   build      the tree to build modules against
#   modules/   the few modules that a guest may load
#   bin        its own compiler and binutils, if the host's will not do

newest_archive=trixie-amd64
guest_module_names=(nvme ext4 xfs btrfs overlay vfat nls_{ascii,cp437,utf8} loop scsi_debug sd_mod
	dm-{delay,flakey,log-writes} crc32c libcrc32c xxhash kvm-{amd,intel})
guest_modules_key=$(digest <<<"${guest_module_names[*]}")

# guest_modules ROOT RELEASE: copy what guests need from ROOT/lib/modules to ./modules.
guest_modules()
{
	local from=$1/lib/modules/$2 to=lib/modules/$2 name file

	mkdir -p "$to"
	for name in "${guest_module_names[@]}"; do
		modprobe -C /dev/null -d "$1/" -S "$2" --show-depends "$name" 2>/dev/null || true
	done | awk '$1 == "insmod" { print $2 }' | sort -u | while read -r file; do
		name=$to/${file##*/}
		case $file in
		*.xz)	xz -dc "$file" >"${name%.*}" ;;
		*.zst)	zstd -dc "$file" >"${name%.*}" ;;
		*)	cp "$file" "$name" ;;
		esac
	done
	cp "$from"/modules.{order,builtin*} "$to"
	depmod -b . "$2"
	mv lib/modules modules
	rmdir lib
}

# Make each program under root/ run on the C library that was unpacked beside it.
wrap_programs()
{
	local final=${PWD%.new} lib=root/usr/lib/x86_64-linux-gnu file

	find root/usr/{bin,libexec,lib/linux-kbuild-*} -type f -executable ! -name '*.so*' |
		sort | while read -r file; do
		cmp -sn4 "$file" /bin/sh || continue
		mv "$file" "$file.elf"
		cat >"$file" <<-EOF
			#!/bin/sh
			exec "$final/$lib/ld-linux-x86-64.so.2" --library-path "$final/$lib" \\
				--argv0 "$final/$file" "$final/$file.elf" "\$@"
		EOF
		chmod +x "$file"
	done
	ln -s root/usr/bin bin
}

# depends ARCHIVE PACKAGE PATTERN: the package's direct dependencies that match.
depends()
{
	apt_field "$1" "$2" Depends | tr ',|' '\n' | awk '{ print $1 }' | grep -E "$3"
}

# debian_unpack ARCHIVE RELEASE
# Nothing is installed: the headers would bring a kernel onto the host.
debian_unpack()
{
	local archive=$1 release=$2 final=${PWD%.new} parts tools

	mkdir -p root/usr/lib
	ln -s usr/lib root/lib
	# Later releases split the image package into linux-{base,binary,modules}-*.
	parts=$(
		depends "$archive" "linux-headers-$release" '^linux-headers-.*-common$'
		depends "$archive" "linux-image-$release" "^linux-.*-${release//+/.}\$" || true
	)
	# shellcheck disable=SC2086
	apt_unpack "$archive" root "linux-image-$release" "linux-headers-$release" $parts

	# The build tools run on the host, whatever the kernel's architecture.
	tools=$(depends "$archive" "linux-headers-$release" '^linux-kbuild-')
	if [[ $archive == "$newest_archive" ]]; then
		tools+=" $(depends "$archive" "linux-headers-$release" '^gcc-[0-9]+')"
		# shellcheck disable=SC2086
		tools=$(apt_closure "$archive" $tools)
	fi
	# shellcheck disable=SC2086
	apt_unpack "${archive%-*}-amd64" root $tools
	[[ $archive != "$newest_archive" ]] || wrap_programs

	ln -s "root/usr/src/linux-headers-$release" build
	sed -i "s|\([ =]\)/usr/src/|\1$final/root/usr/src/|" build/Makefile
	# With this stub present, kbuild would want pahole to make BTF.
	rm -f build/vmlinux
	cp "$(find root -type f -name 'vmlinuz*' | sed -n 1p)" vmlinuz
	depmod -b root "$release"
	guest_modules "$PWD/root" "$release"
	rm -rf root/boot root/usr/lib/modules root/usr/share
}

# debian_kernel ARCHIVE META-PACKAGE: print the cache entry.
debian_kernel()
{
	local release

	release=$(depends "$1" "$2" '^linux-image-[0-9]')
	release=${release#linux-image-}
	cached "linux-$release-$guest_modules_key" "Fetching Linux $release" \
		debian_unpack "$1" "$release"
}

# A kernel of the user's own: KERNEL is its image and KDIR its build tree.
custom_kernel()
{
	local release entry

	[[ -f $1 ]] || die "unknown kernel '$1':" \
		"use 6.1, 6.12, debug, newest, arm64, or the path of a vmlinuz with KDIR="
	[[ -r $1 ]] || die "cannot read $1; make a readable copy"
	[[ -f ${KDIR:-}/include/generated/utsrelease.h ]] ||
		die "KERNEL=$1 needs KDIR=, the tree that its modules are built against"
	kernel_name=custom
	kernel_image=$(realpath "$1")
	kernel_dir=$(realpath "$KDIR")
	release=$(cut -d'"' -f2 "$KDIR/include/generated/utsrelease.h")
	if [[ -f /lib/modules/$release/modules.dep ]]; then
		entry=$(cached "modules-$release-$(digest <"$1")-$guest_modules_key" \
			"Collecting modules of $release" guest_modules "" "$release")
		kernel_modules=$entry/modules
	fi
}

# kernel_select NAME[+32]
# Fetch or build a kernel if need be, and describe it in kernel_*. user_arch is
# the architecture of the selftests, which +32 makes i386.
kernel_select()
{
	local name=${1%+32} entry=

	kernel_name=$name kernel_arch=amd64 kernel_modules='' kernel_path=$PATH kernel_flags=()
	need gcc make libc6-dev kmod xz-utils libelf1
	case $name in
	6.1)	entry=$(debian_kernel bookworm-amd64 linux-image-cloud-amd64) ;;
	6.12)	entry=$(debian_kernel bookworm-amd64 linux-image-6.12-cloud-amd64) ;;
	newest)	entry=$(debian_kernel $newest_archive linux-image-cloud-amd64) ;;
	arm64)
		need gcc-aarch64-linux-gnu libc6-dev-arm64-cross
		entry=$(debian_kernel bookworm-arm64 linux-image-6.12-cloud-arm64)
		kernel_arch=arm64
		kernel_flags=(ARCH=arm64 CROSS_COMPILE=aarch64-linux-gnu-)
		;;
	debug)
		kernel_dir=$(debug_kernel)
		kernel_image=$kernel_dir/vmlinuz
		;;
	*)	custom_kernel "$name" ;;
	esac
	if [[ $entry ]]; then
		kernel_image=$entry/vmlinuz kernel_dir=$entry/build kernel_modules=$entry/modules
		[[ ! -d $entry/bin ]] || kernel_path=$entry/bin:$PATH
	fi

	user_arch=$kernel_arch
	if [[ $1 == *+32 ]]; then
		[[ $kernel_arch == amd64 ]] || die "+32 needs an x86-64 kernel"
		user_arch=i386
	fi
}

# kernel_default NAME...: print KERNEL, or the image that goes with KDIR, or the names.
kernel_default()
{
	local image release

	if [[ ${KERNEL:-} || ! ${KDIR:-} ]]; then
		echo "${KERNEL:-$*}"
		return
	fi
	release=$(cut -d'"' -f2 "$KDIR/include/generated/utsrelease.h")
	for image in "$KDIR/arch/x86/boot/bzImage" "/boot/vmlinuz-$release"; do
		[[ ! -f $image ]] || { echo "$image"; return; }
	done
	die "found no kernel image for KDIR=$KDIR; name it with KERNEL="
}
