/* SPDX-License-Identifier: GPL-2.0 */
/* Asking where pages are, and having the kernel move, split or drop them. */
#ifndef SELFTESTS_MEMORY_H
#define SELFTESTS_MEMORY_H

#include "util.h"

/* What a sequential run gets at a time, and how long it has to be first. */
#define RUN_FOLIO_PAGES 16

/* How many pages of a range mincore(2) reports. */
long pages_in_core(void *p, size_t length);
/* The page frame that is mapped at @p, or 0. */
uint64_t frame_at(const void *p);
/* The inode number of the cgroup that pays for that frame. */
uint64_t cgroup_at(const void *p);
bool tracked_runs_are_large(void);
bool in_large_folio(const void *p);
/* Splits the large folio at @p, which is mapped only here. Returns whether that worked. */
bool folio_split(void *p);

/* These three take NUMA node 0 or 1. The last two see only pages that are mapped. */
int numa_bind(void *p, size_t length, int node, unsigned int flags);
int numa_move(void *p, size_t length, int node);
long numa_count(void *p, size_t length, int node);

int compact_memory(void);
int drop_caches(void);
int drop_dentries(void);

/* Clean page cache of the scratch disk, for reclaim to find. Filling reads what is missing. */
int ballast_create(off_t size);
int ballast_fill(int ballast);

/* An overlay over a directory of a mount. Its dentries keep files that have left that layer. */
struct overlay {
	int lower, merged;
};

/* Makes its layers in @dir. It goes when the last process that has it closes it or ends. */
int overlay_open(struct overlay *overlay, const char *dir);
void overlay_close(struct overlay *overlay);
/* Closes @fd, a new O_TMPFILE of that mount, so that reclaim is what evicts its inode. */
int overlay_abandon(const struct overlay *overlay, int fd);

/* What the kernel may be asked to do to an object's pages. None of it changes a byte. */
enum upset {
	UPSET_MOVE_AWAY,
	UPSET_MOVE_BACK,
	UPSET_COLD,
	UPSET_PAGEOUT,
	UPSET_FADVISE,
	/* These act on the whole machine, and are slow. */
	UPSET_DROP_CACHES,
	UPSET_COMPACT,
};

enum upset upset_pick(uint64_t *random);
/* @p maps @length bytes of @fd, from @offset on. What the machine lacks is no error. */
int upset(enum upset how, int fd, off_t offset, void *p, size_t length);

/* Stores to each page in turn a mark that is never zero, and depends on its place. */
void mark_pages(char *p, long first, long count);
/* How many of these pages of a mapping, or by pread(2), have that mark. */
long marks_mapped(const char *p, long first, long count);
long marks_read(int fd, long first, long count);

#endif
