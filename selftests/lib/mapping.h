/* SPDX-License-Identifier: GPL-2.0 */
/* Making mappings, and asking /proc what the kernel made of them. */
#ifndef SELFTESTS_MAPPING_H
#define SELFTESTS_MAPPING_H

#include "fixture.h"

/* What one touch of an empty object allocates, in a test with OBJECT_VARIANTS(). */
#define FOLIO	(variant->mode & ALTMMAP_HUGE ? huge_size() : PAGE)

#define EXPECT_FAULT(signal, si_code, address, access) do {	\
	struct fault fault_ = (access);				\
								\
	EXPECT_EQ(signal, fault_.signo);			\
	EXPECT_EQ(si_code, fault_.code);			\
	EXPECT_EQ((void *)(address), fault_.addr);		\
} while (0)

#define EXPECT_UNMAPPED(p)	EXPECT_FAULT(SIGSEGV, SEGV_MAPERR, p, try_load(p))
#define EXPECT_LOAD_SIGBUS(p)	EXPECT_FAULT(SIGBUS, BUS_ADRERR, p, try_load(p))
#define EXPECT_STORE_SIGBUS(p)	EXPECT_FAULT(SIGBUS, BUS_ADRERR, p, try_store(p, 1))

/* These abort the test if mmap fails. The last three are readable and writable. */
char *map_range(int fd, off_t offset, size_t length, int prot, int flags);
char *map_shared(const struct object *obj);
char *map_private(const struct object *obj);
char *map_anonymous(size_t length);

/* Fills each of the first @count pages with its number plus one, by write(2). */
void number_pages(int fd, int count);
/* Stores @value to the first byte of each page. */
void touch_pages(char *p, size_t length, int value);
/* st_blocks, in bytes. */
long long allocated_bytes(int fd);

/* An entry of /proc/self/smaps. */
struct area {
	char *start, *end;	/* both NULL if nothing is mapped there */
	char perms[5];
	long long pmd_mapped;	/* bytes */
	char flags[128];	/* VmFlags, each between spaces */
};

struct area area_at(const void *p);
/* How many pages of a range the page tables hold. */
long pages_present(const void *p, size_t length);

#endif
