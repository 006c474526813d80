// SPDX-License-Identifier: GPL-2.0
/* Attaching a file and its journal to an object, and letting go of them. */

#include <linux/cred.h>
#include <linux/file.h>
#include <linux/memcontrol.h>
#include <linux/module.h>
#include <linux/reboot.h>
#include <linux/slab.h>

#include "backing/attach.h"
#include "backing/disk.h"
#include "backing/evict.h"
#include "backing/load.h"
#include "backing/mark.h"
#include "backing/prints.h"
#include "backing/recover.h"
#include "backing/worker.h"
#include "store/barrier.h"
#include "store/fill.h"
#include "store/resize.h"

#define SHUTDOWN_PATIENCE (60 * HZ)

static DEFINE_MUTEX(attached_lock);
static LIST_HEAD(attached);
/* Keeps an object's ->source for those who must not wait for its barrier. */
static DEFINE_SPINLOCK(source_lock);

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

	if (altmmap_disk_inode(file)->i_sb->s_magic == ALTMMAP_SUPER_MAGIC)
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

/* Also if one of the two is reached through an overlay. */
static bool same_file(struct file *a, struct file *b)
{
	return a && b && altmmap_disk_inode(a) == altmmap_disk_inode(b);
}

static bool backing_uses(struct altmmap_backing *backing, struct file *file)
{
	return same_file(file, backing->cache.file) || same_file(file, backing->journal.log);
}

static int backing_claim(struct altmmap_backing *backing)
{
	struct altmmap_backing *other;
	int err = 0;

	mutex_lock(&attached_lock);
	list_for_each_entry(other, &attached, link)
		if ((other->cache.file->f_mode | backing->cache.file->f_mode) & FMODE_WRITE &&
		    (backing_uses(other, backing->cache.file) ||
		     backing_uses(other, backing->journal.log)))
			err = -EBUSY;
	if (!err)
		list_add(&backing->link, &attached);
	mutex_unlock(&attached_lock);
	return err;
}

static void backing_free(struct altmmap_backing *backing)
{
	mutex_lock(&attached_lock);
	list_del(&backing->link);
	mutex_unlock(&attached_lock);

	altmmap_guard_stop(&backing->guard);
	if (backing->journal.log)
		fput(backing->journal.log);
	if (backing->cache.file)
		fput(backing->cache.file);
	altmmap_journal_exit(&backing->journal);
	altmmap_ranges_clear(&backing->cache.gone);
	altmmap_prints_forget(&backing->cache, 0, ALTMMAP_END);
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
		if (same_file(file, backing->cache.file))
			return -EINVAL;
	}
	return altmmap_journal_init(&backing->journal);
}

/* Commits will write to the pages that this caches, and ext4 charges each page's cgroup for that. */
static int backing_recover(struct altmmap_backing *backing, u32 flags)
{
	struct mem_cgroup *old = set_active_memcg(altmmap_worker_memcg(backing));
	int err = altmmap_recover(&backing->journal, flags);

	set_active_memcg(old);
	return err;
}

static int backing_start(struct altmmap_backing *backing, u32 flags)
{
	struct altmmap_journal *journal = &backing->journal;

	if (altmmap_disk_size(journal->data) > ALTMMAP_MAX_SIZE)
		return -EFBIG;
	if (flags & ALTMMAP_READONLY)
		return altmmap_recover(journal, flags);
	return altmmap_wait_thawed(backing) ?: backing_recover(backing, flags) ?:
	       altmmap_guard_start(&backing->guard, journal);
}

static void backing_serve(struct altmmap_backing *backing, bool in_service)
{
	mutex_lock(&attached_lock);
	backing->in_service = in_service;
	mutex_unlock(&attached_lock);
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
	xa_init_flags(&cache->prints, XA_FLAGS_ACCOUNT);
	altmmap_worker_setup(backing);

	err = backing_open(backing, arg) ?: backing_claim(backing) ?: backing_start(backing, arg->flags);
	if (err) {
		backing_free(backing);
		return err;
	}

	cache->object = obj;
	cache->size = altmmap_disk_size(cache->file);
	down_write(&obj->barrier);
	WRITE_ONCE(obj->ops, &altmmap_cache_ops);
	obj->source = cache;
	obj->max_resident = arg->max_resident >> PAGE_SHIFT;
	altmmap_object_set_size(obj, cache->size);
	altmmap_barrier_unlock(obj);
	altmmap_evict_add(cache);
	backing_serve(backing, true);
	/* Unloading could not report a commit that failed. */
	__module_get(THIS_MODULE);
	return 0;
}

/* Empty the object, which is about to lose its file. */
static int backing_vacate(struct altmmap_object *obj)
{
	int err = altmmap_barrier_lock(obj);

	if (err)
		return err;
	err = altmmap_cache_save(obj, 0, ALTMMAP_END);
	altmmap_fill_settle(obj, !err);
	if (!err) {
		altmmap_evict_del(altmmap_cache(obj));
		altmmap_barrier_protect(obj, 0, ALTMMAP_END);
		altmmap_discard_pages(obj, 0, ALTMMAP_END);
		spin_lock(&source_lock);
		obj->source = NULL;
		spin_unlock(&source_lock);
	}
	altmmap_barrier_unlock(obj);
	return err;
}

/* The file is whole, so a failure loses nothing. A mark that is left over needs the journal's id. */
static void backing_tidy(struct altmmap_journal *journal)
{
	const struct cred *old = override_creds(journal->log->f_cred);

	if (!altmmap_mark_clear(journal))
		altmmap_journal_empty(journal);
	revert_creds(old);
}

/* The last commit. Returns its error or, if that is to be borne, ALTMMAP_LEFT_*. */
static int backing_finish(struct altmmap_backing *backing, bool force)
{
	int err = altmmap_commit(backing->cache.object);

	if (err && (!force || err == -EINTR))
		return err;
	if (altmmap_wait_thawed(backing))
		return -EINTR;
	flush_work(&backing->work);
	return (err ? ALTMMAP_LEFT_DROPPED : 0) | (backing->unapplied ? ALTMMAP_LEFT_TORN : 0);
}

/*
 * Commit for the last time and let go of the file, leaving @obj empty. Nothing
 * has the object open any more. Returns a sum of ALTMMAP_LEFT_*, or else an error,
 * and then the object is still attached.
 */
int altmmap_backing_detach(struct altmmap_object *obj, bool force)
{
	struct altmmap_backing *backing = altmmap_backing(obj);
	bool writable = !(obj->flags & ALTMMAP_READONLY);
	int left, err;

	backing_serve(backing, false);
	left = writable ? backing_finish(backing, force) : 0;
	err = left < 0 ? left : backing_vacate(obj);
	if (err) {
		backing_serve(backing, true);
		return err;
	}

	if (left)
		pr_warn_ratelimited("altmmap: %pD: changes dropped; the file %s\n", backing->cache.file,
				    backing->unapplied ? "needs its journal" : "has none of them");
	if (writable && !backing->unapplied)
		backing_tidy(&backing->journal);
	backing_free(backing);
	module_put(THIS_MODULE);
	return left;
}

static bool commits_unasked(struct altmmap_backing *backing)
{
	return backing->in_service &&
	       !(backing->cache.object->flags & (ALTMMAP_READONLY | ALTMMAP_TRANSACTIONAL));
}

/*
 * Our open files have kept their filesystems writable, and the disks still work.
 * A commit that outlasts our patience is one more that a crash has interrupted.
 */
static int backing_shutdown(struct notifier_block *block, unsigned long action, void *data)
{
	struct altmmap_backing *backing;
	long left = SHUTDOWN_PATIENCE;

	mutex_lock(&attached_lock);
	list_for_each_entry(backing, &attached, link)
		if (commits_unasked(backing))
			altmmap_worker_ask(backing);
	list_for_each_entry(backing, &attached, link) {
		long request = READ_ONCE(backing->requested);

		if (commits_unasked(backing))
			left = wait_event_timeout(backing->wait,
						  altmmap_worker_served(backing, request), left);
	}
	mutex_unlock(&attached_lock);
	return NOTIFY_DONE;
}

static struct notifier_block shutdown_notifier = { .notifier_call = backing_shutdown };

int __init altmmap_backing_init(void)
{
	int err = altmmap_evict_init();

	if (err)
		return err;
	err = altmmap_load_init();
	if (err)
		goto exit_evict;
	err = altmmap_worker_init();
	if (!err)
		return register_reboot_notifier(&shutdown_notifier);

	altmmap_load_exit();
exit_evict:
	altmmap_evict_exit();
	return err;
}

void altmmap_backing_exit(void)
{
	unregister_reboot_notifier(&shutdown_notifier);
	altmmap_worker_exit();
	altmmap_load_exit();
	altmmap_evict_exit();
}

/* sysfs can ask while the object is being attached or detached. */
void altmmap_backing_info(struct altmmap_object *obj, struct altmmap_info *info)
{
	if (!(obj->flags & ALTMMAP_BACKED))
		return;
	spin_lock(&source_lock);
	if (obj->source) {
		info->commits = atomic_long_read(&altmmap_backing(obj)->commits);
		info->evictions = atomic_long_read(&altmmap_cache(obj)->evictions);
	}
	spin_unlock(&source_lock);
}

/* Print the backing file's path and a newline to a sysfs buffer. */
ssize_t altmmap_backing_path(struct altmmap_object *obj, char *page)
{
	char *path = NULL;
	size_t length;

	if (down_read_killable(&obj->barrier))
		return -EINTR;
	if (altmmap_cache(obj))
		path = file_path(altmmap_cache(obj)->file, page, PAGE_SIZE - 1);
	up_read(&obj->barrier);

	if (IS_ERR_OR_NULL(path))
		return PTR_ERR_OR_ZERO(path);
	length = strlen(path);
	memmove(page, path, length);
	page[length] = '\n';
	return length + 1;
}
