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

# Each group uses only itself and the groups above it.
store := quota ranges object reach store evict load disk prints page image
barrier := barrier space restore
features := arg tracker snapshot inject synced supply power journal replay recover room guard \
	commit worker writer backing
operations := batch fault vm rw ioctl file inode anon
ways-in := sysfs node control dir super main

altmmap-y := $(patsubst %,module/%.o,$(store) $(barrier) $(features) $(operations) $(ways-in))

ccflags-y := -I$(src)/module -I$(src)/uapi

ifeq ($(ALTMMAP_GCOV),1)
GCOV_PROFILE := y
endif
