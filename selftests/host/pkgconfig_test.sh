#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# altmmap.pc leads to the library and the header, wherever "make install" has put them.

# shellcheck source=expect.sh
. "$(dirname "$0")/expect.sh"

work=$(mktemp -d) || exit
trap 'rm -rf "$work"' EXIT
tar -c Kbuild LICENSE Makefile README.md docs lib module packaging scripts tools uapi | tar -xC "$work"
cd "$work" || exit
unset PREFIX LIBDIR

# flags [OPTION...]: what pkg-config gives a compiler, with a bar after each word.
flags()
{
	PKG_CONFIG_LIBDIR=stage$libdir/pkgconfig pkg-config --keep-system-{cflags,libs} "$@" \
		--cflags --libs altmmap | xargs printf '%s|'
}

# installs PREFIX LIBDIR [VARIABLE...]
installs()
{
	libdir=$2
	rm -rf stage
	make -s -j2 install CFLAGS=-O0 DESTDIR=stage "${@:3}"
	expect "make install ${*:3}" \
		"$(ls "stage$1/include/libaltmmap.h" "stage$2/libaltmmap.so" >/dev/null && flags)" \
		"-I$1/include|-L$2|-laltmmap|"
}

installs /usr/local /usr/local/lib
installs /usr/local /usr/lib64 LIBDIR=/usr/lib64
installs '/opt/R&D tools' '/opt/R&D tools/lib' PREFIX='/opt/R&D tools'
installs /opt/a /opt/ab/lib PREFIX=/opt/a LIBDIR=/opt/ab/lib
# As packaging/debian/rules does.
installs /usr /usr/lib/x86_64-linux-gnu PREFIX=/usr LIBDIR=/usr/lib/x86_64-linux-gnu
expect 'the library moves with the prefix' "$(flags --define-variable=prefix=/moved)" \
	'-I/moved/include|-L/moved/lib/x86_64-linux-gnu|-laltmmap|'
expect_done
