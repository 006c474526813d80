// SPDX-License-Identifier: GPL-2.0
/* The file operations of all three ways in. ->private_data is the object. */

#include <linux/fs.h>
#include <linux/falloc.h>

#include "backing/worker.h"
#include "backing/writer.h"
#include "crash/inject.h"
#include "crash/sync.h"
#include "crash/write.h"
#include "mmap/file.h"
#include "mmap/readwrite.h"
#include "snapshot/snapshot.h"
#include "store/resize.h"

/* A snapshot is complete without its node, so its other descriptors do not hold that. */
static bool file_holds_node(struct altmmap_object *obj, struct file *file)
{
	return !altmmap_is_snapshot(obj) || altmmap_is_node(file);
}

static void file_put_object(struct altmmap_object *obj, struct file *file)
{
	/* The node may be destroyed at once. */
	if (file_holds_node(obj, file))
		atomic_dec_return_release(&obj->opens);
}

/* Finish an open that is already counted in @obj->opens. Uncounts it on failure. */
int altmmap_file_open(struct altmmap_object *obj, struct file *file)
{
	int err = -EROFS;

	if (!(obj->flags & ALTMMAP_READONLY && file->f_mode & FMODE_WRITE))
		err = altmmap_writer_open(obj, file);
	if (err) {
		file_put_object(obj, file);
		return err;
	}

	file->private_data = obj;
	file->f_mapping = &obj->mapping;
	file->f_mode |= FMODE_ATOMIC_POS | FMODE_CAN_ODIRECT;
	return 0;
}

int altmmap_open_regular(struct inode *inode, struct file *file)
{
	struct altmmap_object *obj = inode->i_private;
	int err = generic_file_open(inode, file);

	if (err)
		return err;
	if (file->f_mode & altmmap_dentry_denies(file_dentry(file)))
		return -EACCES;
	/* An O_PATH descriptor can outlast the object's node. */
	if (file_holds_node(obj, file) && !atomic_inc_unless_negative(&obj->opens))
		return -ENXIO;
	return altmmap_file_open(obj, file);
}

int altmmap_release(struct inode *inode, struct file *file)
{
	altmmap_writer_release(file->private_data, file);
	file_put_object(file->private_data, file);
	return 0;
}

static int file_sync(struct file *file, struct altmmap_event *sync)
{
	struct altmmap_object *obj = file->private_data;

	if (obj->flags & ALTMMAP_READONLY)
		return 0;
	if (!(obj->flags & ALTMMAP_BACKED))
		return altmmap_power_sync(obj, sync);
	/* A reader must not commit the half of somebody's transaction. */
	if (obj->flags & ALTMMAP_TRANSACTIONAL && !(file->f_mode & FMODE_WRITE))
		return 0;
	return altmmap_commit(obj);
}

/*
 * @call is the ALTMMAP_EVENT_* that a recording is to know it by. A rule's delay comes last,
 * since a slow sync covers only what was written before it began. But one that is cut covers
 * nothing, and is cut at its end, to catch a program that does not wait for it.
 */
int altmmap_file_sync(struct file *file, loff_t first, loff_t last, u32 call)
{
	struct altmmap_object *obj = file->private_data;
	loff_t from = clamp_t(loff_t, first, 0, ALTMMAP_MAX_SIZE);
	loff_t to = clamp_t(loff_t, last, from - 1, ALTMMAP_MAX_SIZE - 1) + 1;
	struct altmmap_verdict verdict = altmmap_judge(obj, ALTMMAP_SYNCS, from, to);
	struct altmmap_event sync = { .type = call, .offset = from, .length = to - from };
	int err = 0;

	if (verdict.delay_ms && !verdict.err && altmmap_power_cut_is_due(obj))
		return altmmap_inject_serve(verdict) ?: file_sync(file, &sync);
	if (verdict.lose) {
		sync.flags = ALTMMAP_EVENT_FAILED;
		altmmap_power_sync(obj, &sync);
	} else if (!verdict.err) {
		err = file_sync(file, &sync);
	}
	return altmmap_inject_serve(verdict) ?: err;
}

int altmmap_fsync(struct file *file, loff_t first, loff_t last, int datasync)
{
	u32 whole = datasync ? ALTMMAP_EVENT_FDATASYNC : ALTMMAP_EVENT_FSYNC;

	return altmmap_file_sync(file, first, last, last == LLONG_MAX ? whole : ALTMMAP_EVENT_MSYNC);
}

/* The caller has checked the range against ALTMMAP_MAX_SIZE. */
long altmmap_file_fallocate(struct file *file, int mode, loff_t offset, loff_t length)
{
	struct altmmap_object *obj = file->private_data;
	int err = 0;

	if (mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
		return -EOPNOTSUPP;
	if (mode & ~FALLOC_FL_KEEP_SIZE)
		err = altmmap_inject(obj, ALTMMAP_WRITES, offset, offset + length);
	if (!err)
		err = altmmap_write_lock(file, !(mode & ~FALLOC_FL_KEEP_SIZE));
	if (err)
		return err;

	/* As on tmpfs, the limit also holds for what is reserved past the size. */
	if (!(mode & FALLOC_FL_PUNCH_HOLE) && !altmmap_is_node(file))
		err = inode_newsize_ok(obj->inode, offset + length);
	if (!err)
		err = altmmap_fallocate(obj, mode, offset, offset + length);
	altmmap_power_wrote(obj, 0, 0);
	altmmap_write_unlock(file);
	return err;
}

/* Without this, the kernel would copy only within one superblock. */
ssize_t altmmap_copy_file_range(struct file *in, loff_t from, struct file *out, loff_t to,
				size_t length, unsigned int flags)
{
	return splice_copy_file_range(in, from, out, to, length);
}
