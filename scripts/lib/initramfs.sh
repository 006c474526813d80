# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# Lay out a guest's root in $root. $userland is empty where the host is not
# Debian 12; the guest then has only busybox and what is added here.

# The host's shared libraries that these files need and the guest lacks.
add_libraries()
{
	local lib real

	[[ $kernel_arch == amd64 ]] || return 0
	find "$@" -type f -executable -print0 | { xargs -0r ldd 2>/dev/null || true; } |
		sed -n 's|^\t\(.* => \)\?\(/.*\) (0x.*|\2|p' | sort -u | while read -r lib; do
		real=$(realpath "${lib%/*}")/${lib##*/}
		if [[ $userland ]] && grep -qxF "${real#/}" "$userland/files"; then
			continue
		elif [[ $lib == */ld-* ]]; then
			install -D "$lib" "$root$lib"
		else
			install -D "$lib" "$root/opt/lib/${lib##*/}"
		fi
	done
}

# add_file HOST-PATH[:GUEST-PATH]
add_file()
{
	local from=${1%:/*} to=/${1##*:/}

	[[ $1 == *:/* ]] || to=/opt/bin/
	[[ $to != */ ]] || to+=$(basename "$from")
	[[ -e $from ]] || die "cannot add $from: no such file"
	mkdir -p "$root${to%/*}"
	cp -RLT --preserve=mode,timestamps "$from" "$root$to"
	add_libraries "$from"
}

# add_selftests [TEST...]
add_selftests()
{
	install_selftests "$root/selftests" "$@"
	[[ $userland ]] || add_libraries "$root/selftests"
}

# setting NAME VALUE: hand a variable to the guest's init.
setting()
{
	echo "$1=$(quote "$2")" >>"$root/etc/vm.conf"
}

add_base()
{
	local name

	mkdir -p "$root"/{busybox,dev,etc,mnt,opt/bin,out,proc,root,run,scratch,sys,tmp,var}
	merged_root "$root"
	ln -s /modules "$root/usr/lib/modules"
	ln -s /tmp "$root/var/tmp"
	ln -s /proc/mounts "$root/etc/mtab"
	printf '%s\n' root:x:0:0::/root:/bin/sh nobody:x:65534:65534::/:/bin/sh >"$root/etc/passwd"
	printf '%s\n' root:x:0: nogroup:x:65534: >"$root/etc/group"
	install "$top/scripts/guest/init" "$root/init"
	install "$top/scripts/guest/unload" "$root/etc/unload"
	if [[ -d $top/python/altmmap ]]; then
		mkdir "$root/opt/python"
		cp -R "$top/python/altmmap" "$root/opt/python"
	fi
	[[ ! $kernel_modules ]] || cp -R "$kernel_modules" "$root/modules"

	if [[ $userland ]]; then
		cp "$userland/busybox" "$root/busybox"
	else
		name=$(command -v busybox) || die "busybox is not installed"
		add_file "$name:/busybox/busybox"
		ln -s /busybox/busybox "$root/bin/sh"
	fi
	ln -s busybox "$root/busybox/sh"

	[[ ! ${SEED:-} ]] || export ALTMMAP_SEED=$SEED
	for name in "${!ALTMMAP_@}"; do
		setting "export $name" "${!name}"
	done
}
