// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <linux/kernel-page-flags.h>
#include <linux/mempolicy.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "feature.h"
#include "memory.h"
#include "subject.h"

#define PAGEMAP_PRESENT	(1ULL << 63)
#define PAGEMAP_FRAME	((1ULL << 55) - 1)
#define SPLIT_TRIES	100
/* The kernel reads no more than its window in one call. */
#define BALLAST_CHUNK	(128 * KiB)

long pages_in_core(void *p, size_t length)
{
	unsigned char resident[length / PAGE];
	long count = 0;

	if (mincore(p, length, resident))
		die("mincore");
	for (size_t i = 0; i < sizeof(resident); i++)
		count += resident[i] & 1;
	return count;
}

static uint64_t entry_of(const char *path, uint64_t index)
{
	int fd = open(path, O_RDONLY);
	uint64_t entry;

	if (pread(fd, &entry, sizeof(entry), index * sizeof(entry)) != sizeof(entry))
		die(path);
	close(fd);
	return entry;
}

uint64_t frame_at(const void *p)
{
	uint64_t entry = entry_of("/proc/self/pagemap", (uintptr_t)p / PAGE);

	return entry & PAGEMAP_PRESENT ? entry & PAGEMAP_FRAME : 0;
}

uint64_t cgroup_at(const void *p)
{
	return entry_of("/proc/kpagecgroup", frame_at(p));
}

/*
 * Later kernels make a whole folio writable unseen, so an object that has been observed gets none.
 * So do arm64's contiguous PTEs, which came with Linux 6.9.
 */
bool tracked_runs_are_large(void)
{
#ifdef __aarch64__
	return !kernel_at_least(6, 9);
#else
	return !kernel_at_least(6, 17);
#endif
}

bool in_large_folio(const void *p)
{
	try_load(p);
	return entry_of("/proc/kpageflags", frame_at(p)) &
	       (1 << KPF_COMPOUND_HEAD | 1 << KPF_COMPOUND_TAIL);
}

/* The kernel gives up if anybody else has a reference, however briefly. */
bool folio_split(void *p)
{
	for (int i = 0; i < SPLIT_TRIES && in_large_folio(p); i++)
		if (madvise(p, PAGE, MADV_COLD))
			die("MADV_COLD");
	return !in_large_folio(p);
}

int numa_bind(void *p, size_t length, int node, unsigned int flags)
{
	unsigned long mask = 1UL << node;

	return syscall(SYS_mbind, p, length, MPOL_BIND, &mask, 8 * sizeof(mask), flags);
}

/* Returns how many pages are on @node, or -1. */
static long call_move_pages(void *p, size_t length, int node, bool move)
{
	long count = length / PAGE, there = 0;
	int nodes[count], status[count];
	void *pages[count];

	for (long i = 0; i < count; i++) {
		pages[i] = p + i * PAGE;
		nodes[i] = node;
		status[i] = -1;
	}
	if (syscall(SYS_move_pages, 0, count, pages, move ? nodes : NULL, status,
		    move ? MPOL_MF_MOVE_ALL : 0) < 0)
		return -1;
	for (long i = 0; i < count; i++)
		there += status[i] == node;
	return there;
}

int numa_move(void *p, size_t length, int node)
{
	return call_move_pages(p, length, node, true) < 0 ? -1 : 0;
}

long numa_count(void *p, size_t length, int node)
{
	/* For a 32-bit caller, the kernel misreads all but the first 16 addresses of a query. */
	size_t most = 16 * PAGE;
	long all = 0, some = 0;

	for (size_t at = 0; at < length && some >= 0; at += most) {
		some = call_move_pages(p + at, length - at < most ? length - at : most, node, false);
		all += some;
	}
	return some < 0 ? -1 : all;
}

int compact_memory(void)
{
	return write_text("1", "/proc/sys/vm/compact_memory");
}

int drop_caches(void)
{
	return write_text("1", "/proc/sys/vm/drop_caches");
}

int drop_dentries(void)
{
	return write_text("2", "/proc/sys/vm/drop_caches");
}

int ballast_create(off_t size)
{
	int fd = subject_scratch_file(0);

	return ftruncate(fd, size) ?: fd;
}

int ballast_fill(int ballast)
{
	for (off_t at = size_of(ballast) - BALLAST_CHUNK; at >= 0; at -= BALLAST_CHUNK)
		if (readahead(ballast, at, BALLAST_CHUNK))
			return -1;
	return 0;
}

int overlay_open(struct overlay *overlay, const char *dir)
{
	char lower[64], empty[64], layers[128];

	/* Without an upper layer there have to be two lower ones. */
	snprintf(lower, sizeof(lower), "%s/lower", dir);
	snprintf(empty, sizeof(empty), "%s/empty", dir);
	snprintf(layers, sizeof(layers), "%s:%s", lower, empty);
	if (mkdir(lower, 0700) || mkdir(empty, 0700))
		return -1;
	overlay->lower = open(lower, O_PATH);
	overlay->merged = mount_detached("overlay", "lowerdir", layers);
	return overlay->lower < 0 || overlay->merged < 0 ? -1 : 0;
}

void overlay_close(struct overlay *overlay)
{
	close(overlay->merged);
	close(overlay->lower);
}

int overlay_abandon(const struct overlay *overlay, int fd)
{
	static _Atomic unsigned int count;
	char path[32], name[32];
	struct stat st;
	int result;

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	snprintf(name, sizeof(name), "%d.%u", getpid(), count++);
	result = linkat(AT_FDCWD, path, overlay->lower, name, AT_SYMLINK_FOLLOW) ?:
		 fstatat(overlay->merged, name, &st, 0) ?: unlinkat(overlay->lower, name, 0);
	close(fd);
	return result;
}

enum upset upset_pick(uint64_t *random)
{
	if (prng_below(random, 32))
		return prng_below(random, UPSET_DROP_CACHES);
	return prng_below(random, 4) ? UPSET_DROP_CACHES : UPSET_COMPACT;
}

int upset(enum upset how, int fd, off_t offset, void *p, size_t length)
{
	switch (how) {
	case UPSET_MOVE_AWAY:
	case UPSET_MOVE_BACK:
		return unmet(NEED_NUMA) ? 0 : numa_move(p, length, how == UPSET_MOVE_AWAY);
	case UPSET_COLD:
		return madvise(p, length, MADV_COLD);
	case UPSET_PAGEOUT:
		return madvise(p, length, MADV_PAGEOUT);
	case UPSET_FADVISE:
		errno = posix_fadvise(fd, offset, length, POSIX_FADV_DONTNEED) ?:
			posix_fadvise(fd, offset, length, POSIX_FADV_WILLNEED);
		return errno ? -1 : 0;
	case UPSET_DROP_CACHES:
		return drop_caches();
	default:
		return compact_memory() && errno != ENOENT ? -1 : 0;
	}
}

static int mark_of(long page)
{
	return 1 + page % 101;
}

void mark_pages(char *p, long first, long count)
{
	for (long i = first; i < first + count; i++)
		__atomic_store_n(p + i * PAGE, mark_of(i), __ATOMIC_RELAXED);
}

long marks_mapped(const char *p, long first, long count)
{
	long found = 0;

	for (long i = first; i < first + count; i++)
		found += try_load(p + i * PAGE).value == mark_of(i);
	return found;
}

long marks_read(int fd, long first, long count)
{
	long found = 0;

	for (long i = first; i < first + count; i++)
		found += byte_at(fd, (off_t)i * PAGE) == mark_of(i);
	return found;
}
