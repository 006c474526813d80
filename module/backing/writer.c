// SPDX-License-Identifier: GPL-2.0
/* What a backed object does when its writers go: commit, or drop their changes. */

#include <linux/anon_inodes.h>
#include <linux/file.h>
#include <linux/slab.h>

#include "backing/worker.h"
#include "backing/writer.h"

static bool backed_writer(struct altmmap_object *obj, struct file *file)
{
	return obj->flags & ALTMMAP_BACKED && file->f_mode & FMODE_WRITE;
}

/* Returns -EAGAIN after waiting. Changes that are to be dropped must be gone first. */
static int writer_enter(struct altmmap_backing *backing)
{
	long request = 0;
	pid_t sole;

	spin_lock(&backing->lock);
	sole = backing->sole ? backing->sole_tgid : 0;
	if (backing->revert)
		request = __altmmap_worker_ask(backing);
	else if (!sole)
		backing->writers++;
	spin_unlock(&backing->lock);

	if (request)
		return altmmap_worker_wait(backing, request) ?: -EAGAIN;
	if (!sole)
		return 0;
	if (sole == current->tgid)
		return -EBUSY;
	return wait_event_interruptible(backing->wait, !READ_ONCE(backing->sole)) ?: -EAGAIN;
}

int altmmap_writer_open(struct altmmap_object *obj, struct file *file)
{
	int err = 0;

	while (backed_writer(obj, file) && (err = writer_enter(altmmap_backing(obj))) == -EAGAIN)
		;
	return err;
}

/* Make @file the only writer, for as long as it is open. */
int altmmap_writer_exclude(struct altmmap_object *obj, struct file *file)
{
	struct altmmap_backing *backing;
	int err = -EBUSY;

	if (!backed_writer(obj, file))
		return -EOPNOTSUPP;

	backing = altmmap_backing(obj);
	spin_lock(&backing->lock);
	if (backing->writers == 1) {
		WRITE_ONCE(backing->sole, file);
		backing->sole_tgid = current->tgid;
		err = 0;
	}
	spin_unlock(&backing->lock);
	return err;
}

/* Neither close nor munmap can report a failure. */
static void writer_settle(struct altmmap_backing *backing, long request)
{
	int err = altmmap_worker_wait(backing, request);

	if (err && err != -EINTR)
		pr_warn_ratelimited("altmmap: %pD: its writer has gone, and the file is not up to date: %pe\n",
				    backing->cache.file, ERR_PTR(err));
}

/* Mappings hold their file, so this comes after the last of them too. */
void altmmap_writer_release(struct altmmap_object *obj, struct file *file)
{
	struct altmmap_backing *backing;
	long request = 0;

	if (!backed_writer(obj, file))
		return;

	backing = altmmap_backing(obj);
	spin_lock(&backing->lock);
	if (!--backing->writers) {
		WRITE_ONCE(backing->sole, NULL);
		backing->revert = obj->flags & ALTMMAP_TRANSACTIONAL;
		request = __altmmap_worker_ask(backing);
	}
	spin_unlock(&backing->lock);
	if (request)
		writer_settle(backing, request);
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
	struct altmmap_backing *backing = altmmap_backing(mapping->obj);

	if (atomic_read(&mapping->was_writable) && atomic_dec_and_test(&backing->writable_mappings))
		writer_settle(backing, altmmap_worker_ask(backing));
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
