// SPDX-License-Identifier: GPL-2.0
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <unistd.h>

#include "feature.h"
#include "replica.h"

/* Few enough that ranges are often left over. */
#define BATCH 8

void replica_start(struct replica *replica, int fd, size_t capacity)
{
	*replica = (struct replica) {
		.fd = fd,
		.tracker = tracker_open(fd),
		.size = size_of(fd),
		.capacity = capacity,
		.data = calloc(1, capacity),
		.stale = calloc(capacity / PAGE, sizeof(bool)),
	};
	if (replica->tracker < 0)
		die("ALTMMAP_IOC_TRACK");
}

static void replica_collect(struct replica *replica)
{
	struct altmmap_range ranges[BATCH], *range;
	struct altmmap_collect arg = { .ranges = (uintptr_t)ranges, .capacity = BATCH };
	size_t rounds = replica->capacity / PAGE / BATCH + 1, at;

	do {
		if (ioctl(replica->tracker, ALTMMAP_IOC_COLLECT, &arg))
			die("ALTMMAP_IOC_COLLECT");
		if (arg.size < replica->size)
			memset(replica->data + arg.size, 0, replica->size - arg.size);
		replica->size = arg.size;

		for (range = ranges; range < ranges + arg.count; range++)
			for (at = range->offset; at < range->offset + range->length; at += PAGE)
				replica->stale[at / PAGE] = true;
	} while (arg.remaining && --rounds);
}

size_t replica_update(struct replica *replica)
{
	size_t copied = 0, at;

	replica_collect(replica);
	for (at = 0; at < replica->size; at += PAGE) {
		size_t length = MIN((size_t)PAGE, replica->size - at);

		/* A short read means a shrink, which the next collect reports. */
		if (!replica->stale[at / PAGE] ||
		    pread(replica->fd, replica->data + at, length, at) < 0)
			continue;
		replica->stale[at / PAGE] = false;
		copied++;
	}
	return copied;
}

off_t replica_differs(const struct replica *replica)
{
	unsigned char page[PAGE];
	size_t at;

	if (size_of(replica->fd) != (off_t)replica->size)
		return replica->size;
	for (at = 0; at < replica->size; at += PAGE) {
		ssize_t length = MIN((size_t)PAGE, replica->size - at);

		if (pread(replica->fd, page, length, at) != length ||
		    memcmp(page, replica->data + at, length))
			return at;
	}
	return -1;
}

void replica_stop(struct replica *replica)
{
	close(replica->tracker);
	free(replica->data);
	free(replica->stale);
}
