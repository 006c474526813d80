# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154,SC2119,SC2120
# What comes from Debian's kernel source: kselftest, checkpatch and the debug kernel.

source_package=linux-source-6.12
source_tool_files=(tools/testing/selftests/{'kselftest*',Makefile,lib.mk,run_kselftest.sh}
	tools/{include,scripts} LICENSES
	scripts/{checkpatch.pl,spelling.txt,const_structs.checkpatch,subarch.include})

# source_unpack [MEMBER...]: all or part of the tree, into the current directory.
source_unpack()
{
	local version dir

	version=$(apt_field bookworm-amd64 $source_package Version)
	dir=$(cached "source-$version" "Downloading $source_package" \
		apt_unpack bookworm-amd64 . $source_package)
	tar -xf "$dir/usr/src/$source_package.tar.xz" -I 'xz -T0' --strip-components=1 \
		--no-same-owner --wildcards "${@/#/$source_package/}"
}

# Print a tree that holds the kselftest framework and checkpatch.
source_tools()
{
	local version

	if [[ ${KSRC:-} ]]; then
		[[ -f $KSRC/tools/testing/selftests/lib.mk ]] ||
			die "KSRC=$KSRC is not a kernel source tree"
		realpath "$KSRC"
		return
	fi
	version=$(apt_field bookworm-amd64 $source_package Version)
	cached "kselftest-$version-$(digest <<<"${source_tool_files[*]}")" \
		"Fetching kselftest and checkpatch from $source_package" \
		source_unpack "${source_tool_files[@]}"
}

debug_options()
{
	grep -E '^(# )?CONFIG_' "$top/scripts/debug.config"
}

debug_build()
{
	local option lost=

	unset ARCH CROSS_COMPILE
	source_unpack
	make tinyconfig
	debug_options >>.config
	make olddefconfig 2>/dev/null
	while read -r option; do
		case $option in
		'#'*)	! grep -q "^$(cut -d' ' -f2 <<<"$option")=" .config ;;
		*)	grep -qxF "$option" .config ;;
		esac || lost+=$'\n'$option
	done < <(debug_options)
	[[ ! $lost ]] || die "Kconfig overruled these lines of debug.config:$lost"

	make -j"$(nproc)" bzImage modules
	cp arch/x86/boot/bzImage vmlinuz

	# Keep what building a module needs: a tenth of the tree.
	rm -rf Documentation block crypto drivers fs io_uring kernel lib mm net security sound \
		tools/{perf,testing} arch/x86/boot .tmp_* vmlinux.[ao]
	find arch -mindepth 1 -maxdepth 1 -type d ! -name x86 -exec rm -r {} +
}

# Print the debug kernel's build tree; its image is vmlinuz there.
debug_kernel()
{
	local version

	need gcc make libc6-dev bc bison flex libelf-dev lz4 xz-utils perl
	version=$(apt_field bookworm-amd64 $source_package Version)
	cached "debug-$version-$(debug_options | digest)" \
		"Building the debug kernel (once; about 20 minutes on two cores)" debug_build
}
