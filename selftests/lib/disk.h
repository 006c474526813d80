/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A small ext4 filesystem whose disk can fail, stall or be recorded: a
 * device-mapper device over a loop device over an image in /tmp. Errors are as
 * in fixture.h.
 */
#ifndef SELFTESTS_DISK_H
#define SELFTESTS_DISK_H

#include "util.h"

#define DISK_BYTES	(8 * MiB)
#define DISK_BLOCK	4096
#define DISK_SECTOR	512

struct disk {
	char dir[32];		/* the mount point; its last part names the device */
	char loop[32];
	char device[48];
	int image;
	uint64_t sectors;
};

/*
 * Puts a loop device over @image and stores its path. It lasts as long as the
 * returned descriptor, or another user of it.
 */
int disk_loop(int image, char path[32]);
/* Formats an image. It is not mounted yet. */
int disk_create(struct disk *disk);
/* The same over an image of any size, which the caller formats and mounts. */
int disk_create_over(struct disk *disk, int image);
int disk_mount(const struct disk *disk);
/* Unmounts if need be. Any process may call it. */
int disk_destroy(struct disk *disk);

/* Fails all I/O to the block that holds byte @offset of @fd, and to no other. */
int disk_break(const struct disk *disk, int fd, off_t offset);
int disk_break_all(const struct disk *disk);
/* Holds all I/O. */
int disk_stall(const struct disk *disk);
/* Logs all writes to the block device @log, in the format of dm-log-writes. */
int disk_record(const struct disk *disk, const char *log);
int disk_mark(const struct disk *disk, unsigned long number);
/* Ends any of those. */
int disk_mend(const struct disk *disk);

#endif
