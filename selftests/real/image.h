/* SPDX-License-Identifier: GPL-2.0 */
/* What a disk holds, as a list of writes to an empty one, and the log of dm-log-writes. */
#ifndef SELFTESTS_IMAGE_H
#define SELFTESTS_IMAGE_H

#include "lib/disk.h"
#include "lib/log_writes.h"

struct image {
	struct extent {
		off_t offset;
		size_t length;
		char *bytes;
	} *extents;
	size_t count;
};

/* Takes the blocks of @fd that are not zeroes. */
void image_read(struct image *image, int fd);
void image_add(struct image *image, off_t offset, const char *bytes, size_t length);
/* Makes @fd hold @image and nothing else. */
void image_write(const struct image *image, int fd);
/* Forgets all but the first @count writes. */
void image_cut(struct image *image, size_t count);

struct logged {
	uint64_t flags;
	off_t offset;
	size_t length;
	const char *bytes;	/* or a mark's text */
};

/* Returns the entries of @log, to be freed. They point into it. */
struct logged *log_parse(const char *log, size_t *count);

#endif
