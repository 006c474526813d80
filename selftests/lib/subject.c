// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "backed.h"
#include "subject.h"

#define SETTLE_TRIES	500
#define SETTLE_PAUSE_US	10000

int subject_scratch_file(int flags)
{
	int fd = open(scratch_dir(), O_TMPFILE | O_RDWR | flags, 0600);

	if (fd < 0)
		die("a file on the scratch disk");
	return fd;
}

int subject_create(struct object *obj, enum way way, unsigned int mode, off_t size, int *file)
{
	int journal;

	*file = -1;
	if (!(mode & ALTMMAP_BACKED))
		return object_create(obj, way, mode, size);

	*obj = (struct object) { .mode = mode, .size = size, .fd = -1, .creator = getpid() };
	*file = subject_scratch_file(0);
	journal = subject_scratch_file(0);
	obj->node = ftruncate(*file, size) ?: attach_fds(*file, journal, mode & ALTMMAP_TRANSACTIONAL,
							 SUBJECT_RESIDENT_PAGES * PAGE);
	close(journal);
	if (obj->node < 0)
		return -1;
	snprintf(obj->path, sizeof(obj->path), ALTMMAP_NODE_PREFIX "%d", obj->node);
	obj->fd = object_open(obj, O_RDWR);
	return obj->fd < 0 ? -1 : 0;
}

bool has_fail_nth(void)
{
	return !access("/proc/self/fail-nth", F_OK);
}

bool debug_kernel(void)
{
	char line[256];
	bool kasan = false;
	FILE *symbols;

	if (has_fail_nth())
		return true;

	/* Nothing else shows KASAN. Its symbols come early, with the rest of mm/. */
	symbols = fopen("/proc/kallsyms", "r");
	while (symbols && !kasan && fgets(line, sizeof(line), symbols) && !strstr(line, " vfs_read"))
		kasan = strstr(line, " kasan_report");
	if (symbols)
		fclose(symbols);
	return kasan;
}

unsigned long setting(const char *name, unsigned long otherwise)
{
	const char *given = getenv(name);
	unsigned long value;
	char *end;

	if (!given || !*given)
		return otherwise;
	value = strtoul(given, &end, 0);
	if (*end || !value || *given == '-') {
		fprintf(stderr, "# %s must be a positive number, not \"%s\"\n", name, given);
		exit(1);
	}
	return value;
}

long long used_memory_settled(long long expected)
{
	int tries;

	for (tries = 0; tries < SETTLE_TRIES && used_memory() != expected; tries++)
		usleep(SETTLE_PAUSE_US);
	return used_memory();
}
