# SPDX-License-Identifier: GPL-2.0
# Builds libaltmmap, here or in the directory O=. "install" takes DESTDIR=, PREFIX= and LIBDIR=.
# libaltmmap.h includes <altmmap.h>, which is installed with the module.

O ?= .
PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
CFLAGS ?= -O2 -g
flags := -std=gnu11 -Wall -Wextra -fPIC -I../uapi
version := $(shell sed -n 's/^.define ALTMMAP_VERSION.*"\(.*\)"/\1/p' ../uapi/altmmap.h)
soname := libaltmmap.so.1
# After the soname come the release's minor and patch numbers.
library := $(soname).$(shell echo $(version) | cut -d. -f2-)

all: $(O)/$(library)

$(O)/$(library): $(wildcard *.[ch]) libaltmmap.map ../uapi/altmmap.h
	@mkdir -p $(@D)
	$(CC) $(flags) $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) -shared -Wl,-soname,$(soname) \
		-Wl,--version-script=libaltmmap.map $(filter %.c,$^) -o $@
	ln -sf $(library) $(O)/$(soname)
	ln -sf $(soname) $(O)/libaltmmap.so

install: all
	install -D -m 644 -t "$(DESTDIR)$(LIBDIR)" $(O)/$(library)
	ln -sf $(library) "$(DESTDIR)$(LIBDIR)/$(soname)"
	ln -sf $(soname) "$(DESTDIR)$(LIBDIR)/libaltmmap.so"
	install -D -m 644 -t "$(DESTDIR)$(PREFIX)/include" libaltmmap.h
	install -D -m 644 -t "$(DESTDIR)$(PREFIX)/share/man/man3" libaltmmap.3
	install -d "$(DESTDIR)$(LIBDIR)/pkgconfig"
	../scripts/pkgconfig "$(PREFIX)" "$(LIBDIR)" $(version) \
		>"$(DESTDIR)$(LIBDIR)/pkgconfig/altmmap.pc"
	chmod 644 "$(DESTDIR)$(LIBDIR)/pkgconfig/altmmap.pc"

clean:
	rm -f $(O)/libaltmmap.so $(O)/libaltmmap.so.*

.PHONY: all install clean
