# SPDX-License-Identifier: GPL-2.0
#
# make              altmmap.ko, tools/altmmapctl and the C library; KDIR= names the kernel
# make run          a demonstration in a guest, or CMD='...' there
# make shell        a prompt in a guest; both start in a copy of DIR=, and bring /out to OUT=
# make test         the selftests on 6.12; KERNEL=, TEST=, ARGS= and SEED= narrow the run
# make test-all     the same on every kernel, and the tests that drive guests from the host
# make test-install installation, proven in a scratch root and a guest; FROM=COMMIT upgrades
# make test-models  the crash tester's models against real ext4, xfs and btrfs, for STATES=1000
# make torture      races on the debug kernel, for SECONDS=1800
# make coverage     the module's line coverage under the selftests
# make bench        the benchmark; BENCH='...' are its arguments, and COUNT=1 counts instructions
# make selftests    the suite in build/kselftest, for a test machine of your own
# make lint         checkpatch, shellcheck, ruff, mypy, links between pages, sparse and a W=1 build
# make install      with DKMS; also uninstall. DESTDIR=, PREFIX= and LIBDIR= are honoured
# make deb          the same as a Debian package, in build/
# make clean        remove what was built here, but not the cache of kernels

# These are shell text, in which make must not expand anything.
override CMD := $(value CMD)
override ARGS := $(value ARGS)
override BENCH := $(value BENCH)
export CMD ARGS BENCH

# "make -C" leaves the directory where DIR and OUT were typed, which only $PWD remembers.
# $(call typed,PATH) makes such a path absolute. Some shells leave a tilde after = to us.
typed = $(if $(filter ~ ~/%,$(firstword $(1))),$(subst ^~,$(HOME),^$(1)),$(if \
	$(filter-out /%,$(firstword $(1))),$(or $(PWD),$(CURDIR))/)$(1))
override DIR := $(call typed,$(value DIR))
override OUT := $(call typed,$(value OUT))
export DIR OUT

ALL_KERNELS := 6.1 6.12 debug newest arm64 6.12+32
SECONDS := 1800
STATES := 1000
KBUILD_FILES := $(addprefix altmmap.,ko o mod mod.c mod.o mod.gcno) .module-common.o \
	.module-common.gcno Module.symvers modules.order

all: module tools lib

tools lib:
	@$(MAKE) --no-print-directory -C $@

module selftests kernels:
	@scripts/build $@

run:
	@scripts/run "$$CMD"

shell:
	@scripts/run --shell

test test-install coverage lint:
	@scripts/$@

test-all:
	@KERNEL='$(filter-out %+32,$(ALL_KERNELS))' scripts/lint warnings
	@KERNEL='$(ALL_KERNELS)' HOST=1 scripts/test

test-models:
	@TEST=real ALTMMAP_REAL_STATES=$(STATES) ALTMMAP_TIMEOUT=$$((3 * $(STATES) + 900)) scripts/test

torture:
	@KERNEL='$(or $(KERNEL),debug)' TEST=torture ALTMMAP_TORTURE_SECONDS=$(SECONDS) \
		ALTMMAP_TIMEOUT=$$((2 * $(SECONDS) + 900)) scripts/test

install: tools lib
install uninstall deb:
	@scripts/package $@

bench:
	@scripts/bench "$$BENCH"

clean:
	@$(MAKE) --no-print-directory -C tools clean
	@$(MAKE) --no-print-directory -C lib clean
	@$(MAKE) --no-print-directory -C selftests clean
	rm -rf build
	rm -f $(KBUILD_FILES) $(KBUILD_FILES:%=.%.cmd) $(KBUILD_FILES:%=.%.d)
	rm -f $(foreach dir,module $(wildcard module/*/),$(dir)/*.o $(dir)/*.gcno $(dir)/.*.cmd $(dir)/.*.d)

help:
	@sed -n '3,/^$$/s/^# //p' Makefile

.PHONY: all tools lib module selftests kernels run shell test test-all test-install test-models \
	torture coverage bench lint install uninstall deb clean help
