# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# Build the module and the selftests for the selected kernel, under build/.

# mirror DIRECTORY PATH...
# Link the checkout's sources into DIRECTORY. kbuild before 6.13 can only build
# an external module where its sources are, and each kernel needs its own objects.
mirror()
{
	local to=$1 file
	shift

	mkdir -p "$to"
	find "$to" -xtype l -delete
	(cd "$top" && sources "$@") | while read -r file; do
		[[ ! -L $to/$file ]] || continue
		mkdir -p "$(dirname "$to/$file")"
		ln -s "$top/$file" "$to/$file"
	done
}

sources()
{
	find "$@" -type f \( -name '*.[ch]' -o -name Kbuild \) ! -name '*.mod.c' | sort
}

# kbuild DIRECTORY ARGUMENT...: run the selected kernel's make on a module directory.
kbuild()
{
	PATH=$kernel_path make -s -j"$(nproc)" -C "$kernel_dir" M="$1" "${kernel_flags[@]}" \
		CONFIG_DEBUG_INFO_BTF_MODULES= "${@:2}"
}

# A digest of the module's sources.
module_state()
{
	(cd "$top" && sources Kbuild module uapi | xargs sha256sum | digest)
}

# module_reusable DIRECTORY: whether kbuild can be trusted to bring it up to date.
# In a checkout that was copied or moved, the links lead to the original's sources.
# A source that was replaced by an older file, as "cp -a" does, looks unchanged to make.
module_reusable()
{
	[[ $(cat "$1/.origin" 2>/dev/null) == "$top $kernel_dir" ]] || return
	# shellcheck disable=SC2016
	[[ ! $(cd "$top" && sources Kbuild module uapi |
		xargs sh -c 'find "$@" -cnewer "$0" ! -newer "$0"' "$1/.origin") ]]
}

# module_make DIRECTORY STATE: bring DIRECTORY/altmmap.ko up to the sources' STATE.
module_make()
{
	local dir=$1 state=$2

	mkdir -p "$top/build"
	(
		flock 8
		module_reusable "$dir" || rm -rf "$dir"
		# kbuild takes a second or two to find that it has nothing to do.
		[[ ! -f $dir/altmmap.ko || $(cat "$dir/.state" 2>/dev/null) != "$state" ]] || exit 0

		say "  Building the module for $kernel_name"
		mirror "$dir" Kbuild module uapi
		echo "$top $kernel_dir" >"$dir/.origin"
		rm -f "$dir/.state"
		kbuild "$dir" modules >&2 || die "the module does not build for $kernel_name"
		[[ $(module_state) == "$state" ]] ||
			die "the module's sources changed while it was being built; try again"
		echo "$state" >"$dir/.state"
	) 8>"$dir.lock"
}

module_keep()
{
	module_make "$@"
	cp "$1/altmmap.ko" .
}

# Print the path of altmmap.ko. A build of committed sources for one of our own
# kernels is kept in the cache, where other checkouts and branches find it.
build_module()
{
	local dir=$top/build/module-$kernel_name${ALTMMAP_GCOV:+-gcov} state changes

	state=$(module_state)
	changes=$(git -C "$top" status --porcelain Kbuild module uapi 2>&1) || changes=unknown
	if [[ $changes || ${ALTMMAP_GCOV:-} || $kernel_name == custom ]]; then
		module_make "$dir" "$state"
	else
		# Entries named altmmap-* are not to be trusted: a copied checkout may have made them.
		dir=$(cached "module-$kernel_name-$(digest <<<"$kernel_dir $state")" \
			"Building the module for $kernel_name" module_keep "$dir" "$state")
	fi
	echo "$dir/altmmap.ko"
}

cache_reader_make()
{
	cp "$top"/selftests/kmod/{Kbuild,cache_reader.[ch]} .
	kbuild "$PWD" modules
}

# Print the path of cache_reader.ko, the module through which a selftest acts as the kernel.
build_cache_reader()
{
	local state dir

	state=$(cat "$top"/selftests/kmod/{Kbuild,cache_reader.[ch]} "$kernel_image" | digest)
	dir=$(cached "cache_reader-$kernel_name-$state" \
		"Building the selftests' module for $kernel_name" cache_reader_make)
	echo "$dir/cache_reader.ko"
}

# compiler ARCH: print the command that compiles user space.
compiler()
{
	local libs

	case $1 in
	amd64)
		echo gcc
		;;
	i386)
		# gcc-multilib would link asm/ for us, but it conflicts with cross compilers.
		need gcc-12-multilib
		echo gcc -m32 -idirafter /usr/include/x86_64-linux-gnu
		;;
	arm64)
		libs=$(cached libraries-arm64 "Fetching LMDB and SQLite for arm64" \
			apt_unpack bookworm-arm64 . liblmdb{0,-dev} libsqlite3-{0,dev})
		echo "aarch64-linux-gnu-gcc -I$libs/usr/include -L$libs/usr/lib/aarch64-linux-gnu"
		;;
	esac
}

# selftests_make ARCH GOAL...
selftests_make()
{
	local dir=$top/build/$1/selftests cc ksrc

	cc=$(compiler "$1")
	ksrc=$(source_tools)
	mkdir -p "$dir"
	flock "$top/build/$1.lock" make -s -j"$(nproc)" -C "$top/selftests" \
		KSRC="$ksrc" OUTPUT="$dir" CC="$cc" "${@:2}" >&2 || die "the selftests do not build"
}

# install_selftests DIRECTORY [TEST...]
# Build and install the kernel's runner, the tests named and all that any test may call on.
install_selftests()
{
	need liblmdb-dev libsqlite3-dev
	selftests_make "$user_arch" install INSTALL_PATH="$1" PROGRAMS="${*:2}"
	if [[ $user_arch == i386 ]]; then
		# Only the tests need be 32-bit, which spares us a 32-bit LMDB.
		selftests_make amd64 helpers
		cp "$top"/build/amd64/selftests/bin/{lmdb*,altmmap-bench} "$1/altmmap/bin"
	fi
}
