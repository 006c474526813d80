// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <linux/dm-ioctl.h>
#include <linux/loop.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <unistd.h>
/* After sys/mount.h, which some versions of it clash with. */
#include <linux/fs.h>

#include "disk.h"

#define BLOCK_SECTORS	(DISK_BLOCK / DISK_SECTOR)

struct dm_target {
	struct dm_target_spec spec;
	char parameters[88];
};

struct dm_request {
	struct dm_ioctl head;
	union {
		struct dm_target targets[3];
		struct {
			uint64_t sector;
			char text[64];
		} message;
	};
};

/* dmsetup would do, but under emulation starting it takes longer than most tests. */
static int dm_call(const struct disk *disk, unsigned long command, struct dm_request *request)
{
	int control = open("/dev/mapper/control", O_RDWR), ret;

	if (control < 0)
		return -1;
	request->head.version[0] = DM_VERSION_MAJOR;
	request->head.data_size = sizeof(*request);
	request->head.data_start = offsetof(struct dm_request, targets);
	strcpy(request->head.name, strrchr(disk->dir, '/') + 1);
	ret = ioctl(control, command, request);
	close(control);
	return ret;
}

static PRINTF_LIKE(4) void dm_add(struct dm_request *table, uint64_t end, const char *type,
				  const char *format, ...)
{
	struct dm_target *target = &table->targets[table->head.target_count++];
	va_list args;

	if (target != table->targets)
		target->spec.sector_start = target[-1].spec.sector_start + target[-1].spec.length;
	target->spec.length = end - target->spec.sector_start;
	target->spec.next = sizeof(*target);
	strcpy(target->spec.target_type, type);
	va_start(args, format);
	vsnprintf(target->parameters, sizeof(target->parameters), format, args);
	va_end(args);
}

/* Freezing the filesystem would sync it, which is for the module to do. */
static int dm_switch(const struct disk *disk, struct dm_request *table)
{
	struct dm_request resume = { .head.flags = DM_SKIP_LOCKFS_FLAG };

	return dm_call(disk, DM_TABLE_LOAD, table) ?: dm_call(disk, DM_DEV_SUSPEND, &resume);
}

int disk_mend(const struct disk *disk)
{
	struct dm_request table = {};

	dm_add(&table, disk->sectors, "linear", "%s 0", disk->loop);
	return dm_switch(disk, &table);
}

int disk_break(const struct disk *disk, int fd, off_t offset)
{
	struct dm_request table = {};
	int block = offset / DISK_BLOCK, end;

	if (ioctl(fd, FIBMAP, &block))
		return -1;
	end = (block + 1) * BLOCK_SECTORS;
	dm_add(&table, end - BLOCK_SECTORS, "linear", "%s 0", disk->loop);
	dm_add(&table, end, "error", "%s", "");
	dm_add(&table, disk->sectors, "linear", "%s %d", disk->loop, end);
	return dm_switch(disk, &table);
}

int disk_break_all(const struct disk *disk)
{
	struct dm_request table = {};

	dm_add(&table, disk->sectors, "error", "%s", "");
	return dm_switch(disk, &table);
}

int disk_stall(const struct disk *disk)
{
	struct dm_request suspend = { .head.flags = DM_SUSPEND_FLAG | DM_SKIP_LOCKFS_FLAG };

	return dm_call(disk, DM_DEV_SUSPEND, &suspend);
}

int disk_record(const struct disk *disk, const char *log)
{
	struct dm_request table = {};

	dm_add(&table, disk->sectors, "log-writes", "%s %s", disk->loop, log);
	return dm_switch(disk, &table);
}

int disk_mark(const struct disk *disk, unsigned long number)
{
	struct dm_request request = {};

	snprintf(request.message.text, sizeof(request.message.text), "mark %lu", number);
	return dm_call(disk, DM_TARGET_MSG, &request);
}

int disk_loop(int image, char path[32])
{
	struct loop_config config = { .fd = image, .info.lo_flags = LO_FLAGS_AUTOCLEAR };
	int control = open("/dev/loop-control", O_RDWR), loop;

	if (control < 0)
		return -1;
	snprintf(path, 32, "/dev/loop%d", ioctl(control, LOOP_CTL_GET_FREE));
	close(control);
	loop = open(path, O_RDWR);
	return loop < 0 || ioctl(loop, LOOP_CONFIGURE, &config) ? -1 : loop;
}

static int format(int image)
{
	char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", image);
	/* The exit status stands in for errno. */
	errno = IN_CHILD(execlp("mke2fs", "mke2fs", "-qF", "-text4", "-b4096", "-m0", "-N32",
				"-Elazy_itable_init=0,nodiscard", path, NULL) ? errno : 0);
	return errno ? -1 : 0;
}

int disk_create_over(struct disk *disk, int image)
{
	struct dm_request create = {};
	int loop, ret;

	strcpy(disk->dir, "/tmp/altmmap-disk.XXXXXX");
	disk->image = image;
	disk->sectors = size_of(image) / DISK_SECTOR;
	loop = disk_loop(disk->image, disk->loop);
	if (loop < 0 || !mkdtemp(disk->dir))
		return -1;
	ret = dm_call(disk, DM_DEV_CREATE, &create) ?: disk_mend(disk);
	close(loop);
	snprintf(disk->device, sizeof(disk->device), "/dev/dm-%u",
		 (unsigned int)((create.head.dev & 0xff) | (create.head.dev >> 12 & 0xfff00)));
	return ret;
}

int disk_create(struct disk *disk)
{
	int image = open("/tmp", O_TMPFILE | O_RDWR, 0600);

	if (image < 0 || ftruncate(image, DISK_BYTES) || format(image))
		return -1;
	return disk_create_over(disk, image);
}

int disk_mount(const struct disk *disk)
{
	return mount(disk->device, disk->dir, "ext4", MS_NOATIME, NULL);
}

int disk_destroy(struct disk *disk)
{
	struct dm_request remove = { .head.flags = DM_DEFERRED_REMOVE };

	if (umount2(disk->dir, MNT_DETACH) && errno != EINVAL)
		return -1;
	return dm_call(disk, DM_DEV_REMOVE, &remove) ?: rmdir(disk->dir);
}
