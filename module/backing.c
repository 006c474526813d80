// SPDX-License-Identifier: GPL-2.0
/* Attaching a file and its journal to an object, and letting go of them. */

#include <linux/cred.h>
#include <linux/file.h>
#include <linux/memcontrol.h>
#include <linux/module.h>
#include <linux/slab.h>

#include "backing.h"
#include "barrier.h"
#include "commit.h"
#include "evict.h"
#include "space.h"
#include "store.h"

static DEFINE_SPINLOCK(attached_lock);
static LIST_HEAD(attached);

int altmmap_backing_check(const struct altmmap_attach *arg)
{
	u32 mode = arg->flags & ~ALTMMAP_ATTACH_ADOPT;

	if (arg->pad || (mode && mode != ALTMMAP_READONLY && mode != ALTMMAP_TRANSACTIONAL))
		return -EINVAL;
	if (arg->max_resident && arg->max_resident < altmmap_bytes(ALTMMAP_MIN_RESIDENT_PAGES))
		return -EINVAL;
	return arg->max_resident > ALTMMAP_MAX_SIZE ? -EFBIG : 0;
}

static int file_check(struct file *file, bool writable)
{
	fmode_t needs = FMODE_READ | (writable ? FMODE_WRITE : 0);
	const struct file_operations *ops = file->f_op;
	struct inode *inode = file_inode(file);

	if (inode->i_sb->s_magic == ALTMMAP_SUPER_MAGIC)
		return -ELOOP;
	if (!S_ISREG(inode->i_mode))
		return -EINVAL;
	if (needs & ~file->f_mode)
		return -EBADF;
	/* These are what kernel_read() and kernel_write() insist on. */
	if (!ops->read_iter || ops->read ||
	    (writable && (!ops->write_iter || ops->write || !ops->fsync)))
		return -EINVAL;
	if (writable && (IS_APPEND(inode) || IS_IMMUTABLE(inode) || IS_SWAPFILE(inode)))
		return -EPERM;
	return 0;
}

/* Open @fd's file anew, out of reach of the caller's O_APPEND, O_DIRECT and fcntl. */
static struct file *file_reopen(int fd, bool writable)
{
	struct file *theirs = fget(fd), *ours;
	int err;

	if (!theirs)
		return ERR_PTR(-EBADF);
	err = file_check(theirs, writable);
	ours = err ? ERR_PTR(err) :
	       dentry_open(&theirs->f_path, (writable ? O_RDWR : O_RDONLY) | O_LARGEFILE | O_NOATIME,
			   current_cred());
	fput(theirs);
	return ours;
}

static bool backing_uses(struct altmmap_backing *backing, struct file *file)
{
	struct file *log = backing->journal.log;

	return file && (file_inode(file) == file_inode(backing->cache.file) ||
			(log && file_inode(file) == file_inode(log)));
}

static int backing_claim(struct altmmap_backing *backing)
{
	struct altmmap_backing *other;
	int err = 0;

	spin_lock(&attached_lock);
	list_for_each_entry(other, &attached, link)
		if ((other->cache.file->f_mode | backing->cache.file->f_mode) & FMODE_WRITE &&
		    (backing_uses(other, backing->cache.file) ||
		     backing_uses(other, backing->journal.log)))
			err = -EBUSY;
	if (!err)
		list_add(&backing->link, &attached);
	spin_unlock(&attached_lock);
	return err;
}

static void backing_free(struct altmmap_backing *backing)
{
	spin_lock(&attached_lock);
	list_del(&backing->link);
	spin_unlock(&attached_lock);

	if (backing->journal.log)
		fput(backing->journal.log);
	if (backing->cache.file)
		fput(backing->cache.file);
	altmmap_journal_exit(&backing->journal);
	altmmap_ranges_clear(&backing->cache.gone);
	mem_cgroup_put(backing->memcg);
	kfree(backing);
}

static int backing_open(struct altmmap_backing *backing, const struct altmmap_attach *arg)
{
	bool writable = !(arg->flags & ALTMMAP_READONLY);
	struct file *file = file_reopen(arg->file_fd, writable);

	if (IS_ERR(file))
		return PTR_ERR(file);
	backing->cache.file = file;
	backing->journal.data = file;

	if (writable || arg->journal_fd != -1) {
		file = file_reopen(arg->journal_fd, writable);
		if (IS_ERR(file))
			return PTR_ERR(file);
		backing->journal.log = file;
		if (file_inode(file) == file_inode(backing->cache.file))
			return -EINVAL;
	}
	return altmmap_journal_init(&backing->journal);
}

/* Finish an interrupted commit, and leave both files on disk as the state to start from. */
static int backing_recover(struct altmmap_journal *journal, u32 flags)
{
	int err = journal->log ? altmmap_journal_check(journal, flags & ALTMMAP_ATTACH_ADOPT) :
				 -ENODATA;

	if (err && err != -ENODATA)
		return err;
	if (flags & ALTMMAP_READONLY)
		return err ? 0 : -EROFS;

	if (err)
		err = vfs_fsync(journal->data, 1);
	else
		err = altmmap_journal_rewrite(journal) ?: altmmap_journal_apply(journal);
	return err ?: altmmap_journal_idle(journal) ?: vfs_fsync(journal->log, 0);
}

/* Put a file behind the new @obj, which nothing can open yet. */
int altmmap_backing_attach(struct altmmap_object *obj, const struct altmmap_attach *arg)
{
	struct altmmap_backing *backing = kzalloc(sizeof(*backing), GFP_KERNEL_ACCOUNT);
	struct altmmap_cache *cache;
	int err;

	if (!backing)
		return -ENOMEM;
	cache = &backing->cache;
	INIT_LIST_HEAD(&backing->link);
	backing->memcg = get_mem_cgroup_from_mm(current->mm);
	altmmap_commit_setup(backing);

	err = backing_open(backing, arg) ?: backing_claim(backing);
	if (!err && i_size_read(file_inode(cache->file)) > ALTMMAP_MAX_SIZE)
		err = -EFBIG;
	if (!err)
		err = backing_recover(&backing->journal, arg->flags);
	if (err) {
		backing_free(backing);
		return err;
	}

	/* With no writer yet, there is nothing that could be meant for a commit. */
	backing->revert = obj->flags & ALTMMAP_TRANSACTIONAL;
	cache->object = obj;
	cache->size = i_size_read(file_inode(cache->file));
	down_write(&obj->barrier);
	obj->cache = cache;
	obj->max_resident = arg->max_resident >> PAGE_SHIFT;
	altmmap_object_set_size(obj, cache->size);
	altmmap_barrier_unlock(obj);
	altmmap_evict_add(cache);
	/* Unloading could not report a commit that failed. */
	__module_get(THIS_MODULE);
	return 0;
}

/*
 * Commit for the last time and let go of the file, leaving @obj empty. Nothing
 * has the object open any more. If this fails, the object is still attached.
 */
int altmmap_backing_detach(struct altmmap_object *obj, bool force)
{
	struct altmmap_backing *backing = altmmap_backing(obj);
	bool writable = !(obj->flags & ALTMMAP_READONLY);
	int failed = writable ? altmmap_commit(obj) : 0;
	int err;

	if (failed && (!force || failed == -EINTR))
		return failed;
	flush_work(&backing->work);

	err = altmmap_barrier_lock(obj);
	if (err)
		return err;
	err = altmmap_discard_save(obj, 0, ALTMMAP_END);
	if (!err) {
		altmmap_evict_del(obj->cache);
		obj->cache = NULL;
		altmmap_barrier_protect(obj, 0, ALTMMAP_END);
		altmmap_store_remove_range(obj, 0, ALTMMAP_END);
	}
	altmmap_barrier_unlock(obj);
	if (err)
		return err;

	/* The file is complete, so a journal that cannot be emptied loses nothing. */
	if (writable && !failed)
		altmmap_journal_empty(&backing->journal);
	backing_free(backing);
	module_put(THIS_MODULE);
	return 0;
}

/* Print the backing file's path and a newline to a sysfs buffer. */
ssize_t altmmap_backing_path(struct altmmap_object *obj, char *page)
{
	char *path = NULL;
	size_t length;

	if (down_read_killable(&obj->barrier))
		return -EINTR;
	if (obj->cache)
		path = file_path(obj->cache->file, page, PAGE_SIZE - 1);
	up_read(&obj->barrier);

	if (IS_ERR_OR_NULL(path))
		return PTR_ERR_OR_ZERO(path);
	length = strlen(path);
	memmove(page, path, length);
	page[length] = '\n';
	return length + 1;
}
