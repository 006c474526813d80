# SPDX-License-Identifier: GPL-2.0

# Checked here and not in compat.h, to fail once rather than once for each file.
ifdef CONFIG_MODULES
ifneq ($(filter 2.% 3.% 4.% 5.% 6.0,$(VERSION).$(PATCHLEVEL)),)
$(error altmmap needs Linux 6.1 or later, and these are the headers of $(KERNELVERSION))
endif
ifneq ($(CONFIG_64BIT)$(CONFIG_MMU),yy)
$(error altmmap needs a 64-bit kernel with an MMU)
endif
ifeq ($(and $(CONFIG_CRC32),$(CONFIG_XXHASH)),)
$(error altmmap needs a kernel with CONFIG_CRC32 and CONFIG_XXHASH)
endif
endif

obj-m := altmmap.o

# docs/architecture.md says what each folder is for.
altmmap-y := $(patsubst $(src)/%.c,%.o,$(sort $(wildcard $(src)/module/*.c $(src)/module/*/*.c)))

ccflags-y := -I$(src)/module -I$(src)/uapi

ifeq ($(ALTMMAP_GCOV),1)
GCOV_PROFILE := y
endif
