// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "mapping.h"

#define PAGEMAP_PRESENT_BIT 63

char *map_range(int fd, off_t offset, size_t length, int prot, int flags)
{
	char *p = mmap(aligned_hint(length), length, prot, flags, fd, offset);

	if (p == MAP_FAILED)
		die("mmap");
	return p;
}

char *map_shared(const struct object *obj)
{
	return map_range(obj->fd, 0, obj->size, PROT_RW, MAP_SHARED);
}

char *map_private(const struct object *obj)
{
	return map_range(obj->fd, 0, obj->size, PROT_RW, MAP_PRIVATE);
}

char *map_anonymous(size_t length)
{
	return map_range(-1, 0, length, PROT_RW, MAP_PRIVATE | MAP_ANONYMOUS);
}

void number_pages(int fd, int count)
{
	char page[PAGE];

	for (int i = 0; i < count; i++) {
		memset(page, i + 1, PAGE);
		if (pwrite(fd, page, PAGE, i * PAGE) != PAGE)
			die("pwrite");
	}
}

void touch_pages(char *p, size_t length, int value)
{
	for (size_t at = 0; at < length; at += PAGE)
		__atomic_store_n(p + at, value, __ATOMIC_RELAXED);
}

long long allocated_bytes(int fd)
{
	struct stat st;

	if (fstat(fd, &st))
		die("fstat");
	return st.st_blocks * 512LL;
}

struct area area_at(const void *p)
{
	FILE *smaps = fopen("/proc/self/smaps", "r");
	struct area area = { 0 };
	char line[512], perms[5];
	void *start, *end;
	long long kib;

	if (!smaps)
		die("smaps");
	while (fgets(line, sizeof(line), smaps)) {
		if (sscanf(line, "%p-%p %4s", &start, &end, perms) == 3) {
			if (p < start)
				break;
			if (p >= end)
				continue;
			area.start = start;
			area.end = end;
			strcpy(area.perms, perms);
		} else if (area.end && sscanf(line, "FilePmdMapped: %lld", &kib) == 1) {
			area.pmd_mapped = kib * KiB;
		} else if (area.end && sscanf(line, "VmFlags:%127[^\n]", area.flags) == 1) {
			break;
		}
	}
	fclose(smaps);
	return area;
}

long pages_present(const void *p, size_t length)
{
	int fd = open("/proc/self/pagemap", O_RDONLY);
	uint64_t entries[length / PAGE];
	off_t at = (uintptr_t)p / PAGE * sizeof(*entries);
	long present = 0;

	if (pread(fd, entries, sizeof(entries), at) != sizeof(entries))
		die("pagemap");
	close(fd);
	for (size_t i = 0; i < length / PAGE; i++)
		present += entries[i] >> PAGEMAP_PRESENT_BIT;
	return present;
}
