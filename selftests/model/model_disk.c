// SPDX-License-Identifier: GPL-2.0
/* The model's disk, which fills up and fails to flush the journal, and attaching again. */

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/backed.h"
#include "model.h"

#define SPARE_BLOCKS 4

static int file_on(const struct disk *disk, const char *name)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s", disk->dir, name);
	return open(path, O_RDWR | O_CREAT, 0600);
}

static int attach(const struct model_disk *disk, struct object *obj)
{
	obj->node = attach_fds(disk->file, disk->journal, obj->mode & ALTMMAP_TRANSACTIONAL,
			       SUBJECT_RESIDENT_PAGES * PAGE);
	if (obj->node < 0)
		return -1;
	snprintf(obj->path, sizeof(obj->path), ALTMMAP_NODE_PREFIX "%d", obj->node);
	obj->fd = object_open(obj, O_RDWR);
	return obj->fd < 0 ? -1 : 0;
}

int model_disk_create(struct model_disk *disk, struct object *obj, unsigned int mode)
{
	*obj = (struct object) { .mode = mode, .node = -1, .fd = -1, .creator = getpid() };
	if (disk_create(&disk->disk) || disk_mount(&disk->disk))
		return -1;
	disk->file = file_on(&disk->disk, "file");
	disk->journal = file_on(&disk->disk, "journal");
	disk->filler = file_on(&disk->disk, "filler");
	return disk->filler < 0 ? -1 : attach(disk, obj);
}

void model_mend(void)
{
	if (!model.trouble)
		return;
	model_log("mend the disk");
	if (model.trouble == EIO)
		model_expect(disk_mend(&model.disk->disk), 0);
	else
		model_expect(ftruncate(model.disk->filler, 0) ?: fsync(model.disk->filler), 0);
	model.trouble = 0;
}

/* With a few blocks to spare, a commit gets some of what it needs before it fails. */
static void fill_disk(void)
{
	off_t spare = model_below(SPARE_BLOCKS + 1) * DISK_BLOCK;
	int filler = model.disk->filler;

	model_log("fill the disk but for %#llx", (long long)spare);
	model_expect(fallocate(filler, 0, 0, DISK_BYTES), ENOSPC);
	model_expect(ftruncate(filler, lseek(filler, 0, SEEK_END) - spare) ?: fsync(filler), 0);
	model.trouble = ENOSPC;
}

/* Every commit writes the header's block and the body's first. */
static void break_journal(void)
{
	off_t offset = model_below(2) * DISK_BLOCK;

	if (offset >= lseek(model.disk->journal, 0, SEEK_END))
		offset = 0;
	model_log("break the journal at %#llx", (long long)offset);
	model_expect(disk_break(&model.disk->disk, model.disk->journal, offset), 0);
	model.trouble = EIO;
}

void model_step_trouble(void)
{
	if (!model.trouble) {
		(model_below(2) ? fill_disk : break_journal)();
		return;
	}
	model_mend();
	/* Whatever failed is still dirty, so this commits it. */
	if (model_below(2))
		model_step_fsync();
}

static int copy_of(int fd)
{
	int copy = open("/tmp", O_TMPFILE | O_RDWR, 0600);
	off_t offset = 0;
	ssize_t done;

	model_expect(copy, 0);
	while ((done = sendfile(copy, fd, &offset, DISK_BYTES)))
		model_expect(done, 0);
	return copy;
}

/* Recover what a crash would leave, had all that was written reached the disk after all. */
void model_step_crash(void)
{
	int file, journal, node;

	model_mend();
	model_log("attach a copy of the file and its journal");
	file = copy_of(model.file);
	journal = copy_of(model.disk->journal);
	node = attach_fds(file, journal, ALTMMAP_ATTACH_ADOPT, 0);
	model_expect(node, 0);
	model_expect(node_destroy(node), 0);
	model_image_verify(&model.durable, file, "the recovered file");
	close(journal);
	close(file);
}

/* Only a default node on a bad disk can have changes left to give up. */
static void detach(void)
{
	struct altmmap_destroy arg = {
		.node = model.on->node,
		.flags = ALTMMAP_DESTROY_FORCE | ALTMMAP_DESTROY_REPORT,
	};
	bool may_drop = model.trouble && !(model.on->mode & ALTMMAP_TRANSACTIONAL);
	int left;

	model_log("destroy by force");
	left = control_ioctl(ALTMMAP_IOC_DESTROY, &arg);
	model_expect(left, 0);
	model.on->node = -1;
	model_check(!left || (may_drop && left == ALTMMAP_LEFT_DROPPED), "that left %d", left);
	model_commit(left ? model.trouble : 0);
}

void model_step_reattach(void)
{
	int i;

	model_close();
	for (i = 0; i < MODEL_SNAPSHOTS; i++)
		model_snapshot_drop(&model.snapshots[i]);
	for (i = 0; i < MODEL_TRACKERS; i++) {
		close(model.trackers[i].fd);
		model.trackers[i].fd = -1;
	}
	detach();
	model_mend();

	model_log("attach again");
	model_expect(attach(model.disk, model.on), 0);
	model_restored(&model.durable);
	model_commit(0);
	model_image_verify(&model.live, model.on->fd, "the object");
}
