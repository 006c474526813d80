# SPDX-License-Identifier: GPL-2.0
#
# The usual kselftest goals: all, run_tests, install with INSTALL_PATH=, and clean.
# They work here, and linked or copied to a kernel's tools/testing/selftests/altmmap.
# KSRC= names the kernel tree whose harness to use, and PROGRAMS= only some tests.
#
# Programs are found by name. Tests may be here or one folder down, and install flat.
#
#   *_test.c    a kselftest_harness.h program, linked with lib/*.c and its folder's other C files
#   *_test.sh   a shell test that prints TAP
#   test_*.py   pytest tests, one folder down, which python_test.sh runs
#   progs/*.c   a helper in bin/; lmdb* and sqlite* get their library
#   bench/*.c   together, bin/altmmap-bench

# The kernel's Makefile exports both. It installs the runner and the list itself.
under_kernel := $(and $(BUILD),$(KHDR_INCLUDES))

# Keep what is built apart from the sources, which may be a checkout behind a link.
ifeq ($(realpath $(or $(OUTPUT),.)),$(CURDIR))
override OUTPUT := $(CURDIR)/build
EXTRA_CLEAN := $(OUTPUT)
endif
STAGE := $(OUTPUT)/installed
EXTRA_CLEAN += $(OUTPUT)/obj $(OUTPUT)/bin $(STAGE)

sources := $(filter-out host/% build/%,$(wildcard *_test.c *_test.sh */*_test.c */*_test.sh))
# tools is a link into the checkout, which "cp -rL" resolves and "cp -r" does not.
# It leads to libaltmmap too.
ifeq ($(wildcard tools/Makefile),)
sources := $(filter-out %/library_test.c %/real_test.c,$(sources))
endif
name = $(patsubst %.c,%,$(notdir $(1)))
objects = $(patsubst %.c,$(OUTPUT)/obj/%.o,$(1))

PROGRAMS := $(sort $(call name,$(sources)))
ifneq ($(words $(sources)),$(words $(sort $(call name,$(sources)))))
$(error Two folders have a test of the same name)
endif
TEST_GEN_PROGS := $(filter-out %.sh,$(PROGRAMS))
TEST_PROGS := $(foreach file,$(sources),$(if $(filter $(notdir $(file)),$(PROGRAMS)),$(file)))
OVERRIDE_TARGETS := 1

# Cleaning is no reason to fetch a harness.
ifeq ($(MAKECMDGOALS),clean)
clean:
	$(RM) -r $(addprefix $(OUTPUT)/,$(TEST_GEN_PROGS)) $(EXTRA_CLEAN)
.PHONY: clean
else

# Behind a link, ".." is the checkout, and only $PWD still tells of the kernel tree.
ifneq ($(KSRC),)
lib_mk := $(wildcard $(KSRC)/tools/testing/selftests/lib.mk)
else
lib_mk := $(firstword $(wildcard ../lib.mk $(if $(under_kernel),$(PWD)/,$(dir $(PWD)))lib.mk))
ifeq ($(lib_mk),)
lib_mk := $(wildcard $(shell [ ! -x ../scripts/build ] || \
	../scripts/build harness)/tools/testing/selftests/lib.mk)
endif
endif
ifeq ($(and $(lib_mk),$(shell grep -ls FIXTURE_TEARDOWN_PARENT $(dir $(lib_mk))kselftest_harness.h)),)
$(error Found no kselftest harness of Linux 6.12 or later; name such a source tree with KSRC=)
endif

include $(lib_mk)

# lib.mk adds -D_GNU_SOURCE. uapi/ is for a copy of this folder, away from the checkout.
CFLAGS += -O1 -Wall -MMD -D_FILE_OFFSET_BITS=64 -I. -iquote lib -isystem $(selfdir)
CFLAGS += -I$(if $(wildcard ../uapi/altmmap.h),../uapi,uapi)
LDLIBS += -lpthread

PROGS := $(patsubst progs/%.c,$(OUTPUT)/bin/%,$(wildcard progs/*.c))
HELPERS := $(PROGS) $(OUTPUT)/bin/altmmap-bench

# The cases that need a helper which cannot be built here are skipped.
ifeq ($(shell echo 'int main(void) { return 0; }' | \
	$(CC) $(LDFLAGS) -include lmdb.h -xc - -llmdb -o /dev/null 2>/dev/null && echo yes),)
HELPERS := $(filter-out $(OUTPUT)/bin/lmdb% %/altmmap-bench,$(HELPERS))
endif
ifneq ($(wildcard tools/Makefile),)
HELPERS += $(OUTPUT)/bin/altmmapctl
endif

# What python_test.sh gives to pytest. The manual's examples are there only in a checkout.
PYTESTS := $(wildcard */test_*.py) $(if $(wildcard ../docs/libraries.md),$(OUTPUT)/obj/test_manual.py)

all: helpers $(PYTESTS)
helpers: $(HELPERS)
	$(if $(filter %/altmmapctl,$^),@:,@echo 'No tools/ here: the shell tests need altmmapctl on PATH')
.PHONY: helpers stage

define link
	@mkdir -p $(@D)
	$(Q)$(CC) $(LDFLAGS) $^ $(LDLIBS) -o $@
endef

# A dependency file names its object through the variable, so that it holds in a copied checkout.
$(OUTPUT)/obj/%.o: %.c Makefile
	$(call msg,CC,,$<)
	@mkdir -p $(@D)
	$(Q)$(CC) $(CFLAGS) -MP -MT '$$(OUTPUT)/obj/$*.o' -c $< -o $@

# The harness changes a local between setjmp and longjmp. If that is optimised,
# a failed ASSERT runs FIXTURE_TEARDOWN_PARENT in the wrong process.
$(OUTPUT)/obj/%_test.o: CFLAGS += -O0

beside = $(filter-out ./% %_test.c,$(wildcard $(dir $(1))*.c))
$(foreach file,$(filter %.c,$(sources)),$(eval \
	$(OUTPUT)/$(call name,$(file)): $(call objects,$(file) $(call beside,$(file)))))
$(TEST_GEN_PROGS): $(call objects,$(wildcard lib/*.c))
	$(link)

$(OUTPUT)/obj/device/library_test.o: CFLAGS += -Itools/lib
$(OUTPUT)/library_test: $(call objects,$(wildcard tools/lib/*.c))

# The models under test are the tool's own code. It shares four names with lib/feature.c.
$(OUTPUT)/obj/real/%.o $(OUTPUT)/obj/tools/%.o: CFLAGS += -Itools -Itools/lib \
	$(foreach verb,state arm disarm cut,-Dpower_$(verb)=tool_power_$(verb))
$(OUTPUT)/real_test: $(call objects,backing/filesystem.c $(wildcard tools/lib/*.c) \
	$(wildcard tools/common/*.c tools/crashtest/history/*.c tools/crashtest/models/*.c))

$(OUTPUT)/obj/test_manual.py: ../docs/libraries.md
	@mkdir -p $(@D)
	$(Q)sed -n '/^```python$$/,/^```$$/{/^```/!p}' $< >$@

$(OUTPUT)/bin/lmdb%: LDLIBS += -llmdb
$(OUTPUT)/bin/sqlite%: LDLIBS += -lsqlite3
$(PROGS): $(OUTPUT)/bin/%: $(OUTPUT)/obj/progs/%.o
	$(link)

$(OUTPUT)/obj/bench/%.o: CFLAGS += -O2
$(OUTPUT)/bin/altmmap-bench: LDLIBS += -llmdb -lm
$(OUTPUT)/bin/altmmap-bench: $(call objects,$(wildcard bench/*.c))
	$(link)

$(OUTPUT)/bin/altmmapctl: $(wildcard tools/*.[ch] tools/*/*.[ch] tools/*/*/*.[ch] tools/Makefile \
	../uapi/*.h uapi/*.h)
	$(Q)$(MAKE) -s -C tools O=$(abspath $(OUTPUT))/obj/altmmapctl CC='$(CC)'
	$(Q)install -D $(OUTPUT)/obj/altmmapctl/altmmapctl $@

# $(call install_tests,DIR). lib.mk's own rule needs rsync, and would take lib/*.c along.
define install_tests
	$(Q)install -d $(addprefix $(1)/,bin data lib)
	$(if $(PROGRAMS),$(Q)install $(TEST_GEN_PROGS) $(TEST_PROGS) $(1))
	$(Q)install $(HELPERS) $(1)/bin
	$(Q)install -m 644 config settings $(1)
	$(Q)install -m 644 data/* $(PYTESTS) $(1)/data
	$(Q)install -m 644 lib/*.sh $(1)/lib
endef

# $(call install_suite,DIR): as the kernel's Makefile lays it out.
define install_suite
	$(call install_tests,$(1)/altmmap)
	$(Q)install -D -t $(1)/kselftest $(selfdir)/kselftest/*.*
	$(Q)install $(selfdir)/run_kselftest.sh $(1)
	$(Q)for test in $(PROGRAMS); do echo altmmap:$$test; done >$(1)/kselftest-list.txt
endef

INSTALL_RULE = $(call $(if $(under_kernel),install_tests,install_suite),$(INSTALL_PATH))

# In place, the runner finds "settings" only inside a kernel tree, and stops a test at 45 s.
RUN_TESTS = $(STAGE)/run_kselftest.sh $(if $(summary),--summary)
run_tests: stage
stage: all
	$(call install_suite,$(STAGE))

-include $(wildcard $(OUTPUT)/obj/*.d $(OUTPUT)/obj/*/*.d $(OUTPUT)/obj/tools/*/*.d \
	$(OUTPUT)/obj/tools/*/*/*.d)
endif
