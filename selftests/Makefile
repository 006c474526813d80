# SPDX-License-Identifier: GPL-2.0
#
# "make selftests" at the top level calls this with KSRC, a kernel source tree,
# and OUTPUT, the directory to fill. Programs are found by name:
#
#   *_test.c    a kselftest_harness.h program, linked with lib/*.c
#   *_test.sh   a shell test that prints TAP
#   progs/*.c   a helper in bin/; lmdb* and sqlite* get their library
#   bench/*.c   together, bin/altmmap-bench

ifeq ($(and $(KSRC),$(OUTPUT)),)
$(error Set KSRC and OUTPUT, or run "make selftests" at the top level)
endif

objects = $(patsubst %.c,$(OUTPUT)/obj/%.o,$(wildcard $(1)))

TEST_GEN_PROGS := $(basename $(wildcard *_test.c))
TEST_PROGS := $(wildcard *_test.sh)
TEST_FILES := $(wildcard data lib) $(OUTPUT)/bin
EXTRA_CLEAN := $(OUTPUT)/obj $(OUTPUT)/bin
OVERRIDE_TARGETS := 1

include $(KSRC)/tools/testing/selftests/lib.mk

# lib.mk adds -D_GNU_SOURCE.
CFLAGS += -O1 -Wall -MMD -D_FILE_OFFSET_BITS=64 -I. -I../uapi -isystem $(selfdir)
LDLIBS += -lpthread

PROGS := $(patsubst progs/%.c,$(OUTPUT)/bin/%,$(wildcard progs/*.c))
BENCH := $(if $(wildcard bench/*.c),$(OUTPUT)/bin/altmmap-bench)
COPIES := $(addprefix $(OUTPUT)/,run settings $(wildcard *.sh *.py lib/*.sh lib/*.py data/*))

all: support helpers
support: $(COPIES)
	@:
helpers: $(PROGS) $(BENCH)
	@mkdir -p $(OUTPUT)/bin
.PHONY: support helpers

define link
	@mkdir -p $(@D)
	$(Q)$(CC) $(LDFLAGS) $^ $(LDLIBS) -o $@
endef

$(OUTPUT)/obj/%.o: %.c Makefile
	$(call msg,CC,,$<)
	@mkdir -p $(@D)
	$(Q)$(CC) $(CFLAGS) -MP -c $< -o $@

# The harness changes a local between setjmp and longjmp. If that is optimised,
# a failed ASSERT runs FIXTURE_TEARDOWN_PARENT in the wrong process.
$(OUTPUT)/obj/%_test.o: CFLAGS += -O0
$(TEST_GEN_PROGS): $(OUTPUT)/%: $(OUTPUT)/obj/%.o $(call objects,lib/*.c)
	$(link)

$(OUTPUT)/bin/lmdb%: LDLIBS += -llmdb
$(OUTPUT)/bin/sqlite%: LDLIBS += -lsqlite3
$(PROGS): $(OUTPUT)/bin/%: $(OUTPUT)/obj/progs/%.o
	$(link)

$(OUTPUT)/obj/bench/%.o: CFLAGS += -O2
$(OUTPUT)/bin/altmmap-bench: LDLIBS += -llmdb -lm
$(OUTPUT)/bin/altmmap-bench: $(call objects,bench/*.c)
	$(link)

$(COPIES): $(OUTPUT)/%: %
	@mkdir -p $(@D)
	@cp -RT $< $@
	@$(if $(filter %_test.sh,$@),chmod +x $@)

-include $(wildcard $(OUTPUT)/obj/*.d $(OUTPUT)/obj/*/*.d)
