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

# Includes point down this list; docs/architecture.md says what each folder is for.
altmmap-y := module/main.o
altmmap-y += $(patsubst %,module/device/%.o,call control descriptor fops info ioctl node sysfs)
altmmap-y += $(patsubst %,module/fs/%.o,dir flags inode options reflink super xattr)
altmmap-$(CONFIG_FS_POSIX_ACL) += module/fs/acl.o
altmmap-y += $(patsubst %,module/mmap/%.o,batch fault file readwrite vm)
altmmap-y += $(patsubst %,module/snapshot/%.o,snapshot tracker)
altmmap-y += $(patsubst %,module/crash/%.o,domain durable inject log naming powercut \
	record state sync write)
altmmap-y += $(patsubst %,module/backing/%.o,attach blocks cache commit disk evict guard \
	journal load mark prints recover replay revert room worker writer)
altmmap-y += $(patsubst %,module/share/%.o,borrow family find lend pool restore share shelf \
	table warm zeroes)
altmmap-y += $(patsubst %,module/store/%.o,ahead aops barrier fill folios object quota \
	ranges resize revoke space tail unprotected)

ccflags-y := -I$(src)/module -I$(src)/uapi

ifeq ($(ALTMMAP_GCOV),1)
GCOV_PROFILE := y
endif
