# SPDX-License-Identifier: GPL-2.0
#
# make              altmmap.ko and tools/altmmapctl; KDIR= names the kernel
# make run          a demonstration in a guest, or CMD='...' there
# make shell        a prompt in a guest
# make test         the selftests; KERNEL=, TEST=, ARGS= and SEED= narrow the run
# make bench        the benchmark; BENCH='...' are its arguments
# make selftests    the suite, to copy to a test machine of your own
# make lint         checkpatch, shellcheck, sparse and a W=1 build
# make clean        remove what was built here, but not the cache of kernels

# These are shell text, in which make must not expand anything.
override CMD := $(value CMD)
override ARGS := $(value ARGS)
override BENCH := $(value BENCH)
export CMD ARGS BENCH

all: module
	@$(MAKE) --no-print-directory -C tools

module selftests kernels:
	@scripts/build $@

run:
	@scripts/run "$$CMD"

shell:
	@scripts/vm

test lint:
	@scripts/$@

bench:
	@scripts/bench "$$BENCH"

clean:
	@$(MAKE) --no-print-directory -C tools clean
	rm -rf build altmmap.* .*.cmd .module-common.o .tmp_* Module.symvers modules.order
	rm -f module/*.o module/*.gcno module/.*.cmd module/.*.d

help:
	@sed -n '3,/^$$/s/^# //p' Makefile

.PHONY: all module selftests kernels run shell test lint bench clean help
