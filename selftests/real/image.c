// SPDX-License-Identifier: GPL-2.0
#include <endian.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "image.h"

static bool is_empty(const char *bytes, size_t length)
{
	return !bytes[0] && !memcmp(bytes, bytes + 1, length - 1);
}

void image_add(struct image *image, off_t offset, const char *bytes, size_t length)
{
	char *copy = malloc(length);

	image->extents = reallocarray(image->extents, image->count + 1, sizeof(*image->extents));
	if (!copy || !image->extents)
		die("holding an image");
	image->extents[image->count++] = (struct extent) { offset, length, memcpy(copy, bytes, length) };
}

void image_read(struct image *image, int fd)
{
	char block[DISK_BLOCK];

	image_cut(image, 0);
	for (off_t at = 0; (at = lseek(fd, at, SEEK_DATA)) >= 0; at += DISK_BLOCK) {
		if (pread(fd, block, DISK_BLOCK, at) != DISK_BLOCK)
			die("reading an image");
		if (!is_empty(block, DISK_BLOCK))
			image_add(image, at, block, DISK_BLOCK);
	}
}

void image_write(const struct image *image, int fd)
{
	if (fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, size_of(fd)))
		die("emptying an image");
	for (const struct extent *each = image->extents; each < image->extents + image->count; each++)
		if (pwrite(fd, each->bytes, each->length, each->offset) != each->length)
			die("writing an image");
}

void image_cut(struct image *image, size_t count)
{
	while (image->count > count)
		free(image->extents[--image->count].bytes);
}

struct logged *log_parse(const char *log, size_t *count)
{
	const struct log_super *super = (const void *)log;
	struct logged *entries;

	if (le64toh(super->magic) != LOG_MAGIC || le32toh(super->sector_size) != DISK_SECTOR)
		die("not a log of dm-log-writes");
	*count = le64toh(super->entries);
	entries = calloc(*count, sizeof(*entries));
	for (struct logged *each = entries; each < entries + *count; each++) {
		const struct log_entry *entry = (const void *)(log += DISK_SECTOR);

		each->flags = le64toh(entry->flags);
		each->offset = le64toh(entry->sector) * DISK_SECTOR;
		each->length = each->flags & LOG_DISCARD ? 0 : le64toh(entry->sectors) * DISK_SECTOR;
		each->bytes = each->flags & LOG_MARK ? entry->mark : log + DISK_SECTOR;
		log += each->length;
	}
	return entries;
}
