// SPDX-License-Identifier: GPL-2.0
/* What a backed object does when its writers go: commit, or drop their changes. */

#include <linux/anon_inodes.h>
#include <linux/file.h>
#include <linux/slab.h>

#include "commit.h"
#include "writer.h"

static bool transactional_writer(struct altmmap_object *obj, struct file *file)
{
	return obj->flags & ALTMMAP_TRANSACTIONAL && file->f_mode & FMODE_WRITE;
}

/* If dropping the last writer's changes failed, no new writer may build on them. */
int altmmap_writer_open(struct altmmap_object *obj, struct file *file)
{
	struct altmmap_backing *backing;
	int err = 0;

	if (!transactional_writer(obj, file))
		return 0;

	backing = altmmap_backing(obj);
	if (mutex_lock_killable(&backing->writers_lock))
		return -EINTR;
	if (backing->revert)
		err = altmmap_commit_unkillable(obj);
	if (!err) {
		WRITE_ONCE(backing->revert, false);
		backing->writers++;
	}
	mutex_unlock(&backing->writers_lock);
	return err;
}

/* Mappings hold their file, so this comes after the last of them too. */
void altmmap_writer_release(struct altmmap_object *obj, struct file *file)
{
	struct altmmap_backing *backing;

	if (!transactional_writer(obj, file))
		return;

	backing = altmmap_backing(obj);
	mutex_lock(&backing->writers_lock);
	if (!--backing->writers) {
		WRITE_ONCE(backing->revert, true);
		altmmap_commit_unkillable(obj);
	}
	mutex_unlock(&backing->writers_lock);
}

/*
 * A VMA is closed under the mmap lock, which is no place to wait for a disk. So
 * the VMAs that stem from one mmap call share a file as their handle, whose
 * release runs as task work: without that lock, yet before munmap returns.
 */
struct mapping {
	struct file *file;		/* keeps the object open */
	struct altmmap_object *obj;
	atomic_t was_writable;
};

static int mapping_release(struct inode *inode, struct file *handle)
{
	struct mapping *mapping = handle->private_data;
	struct altmmap_object *obj = mapping->obj;

	/* munmap has no way to report a failure. The pages stay dirty. */
	if (atomic_read(&mapping->was_writable) &&
	    atomic_dec_and_test(&altmmap_backing(obj)->writable_mappings))
		altmmap_commit_unkillable(obj);
	fput(mapping->file);
	kfree(mapping);
	return 0;
}

static const struct file_operations mapping_fops = {
	.owner		= THIS_MODULE,
	.release	= mapping_release,
};

/* The handle for a new shared mapping of @file, or NULL if it needs none. */
struct file *altmmap_writer_map(struct altmmap_object *obj, struct file *file)
{
	struct mapping *mapping;
	struct file *handle;

	if ((obj->flags & (ALTMMAP_BACKED | ALTMMAP_TRANSACTIONAL)) != ALTMMAP_BACKED)
		return NULL;

	mapping = kzalloc(sizeof(*mapping), GFP_KERNEL_ACCOUNT);
	if (!mapping)
		return ERR_PTR(-ENOMEM);
	handle = anon_inode_getfile("[altmmap-mapping]", &mapping_fops, mapping, O_RDONLY);
	if (IS_ERR(handle)) {
		kfree(mapping);
		return handle;
	}
	mapping->file = get_file(file);
	mapping->obj = obj;
	return handle;
}

void altmmap_writer_writable(struct file *handle)
{
	struct mapping *mapping = handle->private_data;

	if (!atomic_xchg(&mapping->was_writable, 1))
		atomic_inc(&altmmap_backing(mapping->obj)->writable_mappings);
}
