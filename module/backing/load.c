// SPDX-License-Identifier: GPL-2.0
/*
 * Loading pages of a backed object from its file.
 *
 * A worker reads into folios that are not in the store yet, and the task that
 * wants them stores them, so the store never holds a folio without contents.
 * That task may hold any lock, even one that the read needs if it is writing to
 * the backing file from a mapping of this object. Its wait can be killed.
 */

#include <linux/bvec.h>
#include <linux/completion.h>
#include <linux/cred.h>
#include <linux/file.h>
#include <linux/highmem.h>
#include <linux/memcontrol.h>
#include <linux/sched/mm.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/uio.h>
#include <linux/workqueue.h>

#include "backing/disk.h"
#include "backing/evict.h"
#include "backing/load.h"
#include "store/folios.h"

#define LOAD_MAX_PAGES	(SZ_2M / PAGE_SIZE)

static struct workqueue_struct *load_queue;

struct load {
	struct kref ref;		/* the worker's and the waiter's */
	struct work_struct work;
	struct completion done;
	struct file *file;
	struct mem_cgroup *memcg;	/* the waiter's */
	unsigned long epoch;
	pgoff_t index;
	size_t length;			/* what the file has to deliver */
	int err;
	unsigned int stored;		/* folios before this are the store's */
	unsigned int nr;
	struct folio **folios;
	struct bio_vec bvec[];
};

static pgoff_t ranges_limit(const struct altmmap_ranges *set, pgoff_t index, pgoff_t end)
{
	struct altmmap_run *run = altmmap_ranges_find(set, index);

	return run ? min(run->start, end) : end;
}

/* Where the file's valid pages from @index on end; not above @index if it is a hole. */
pgoff_t altmmap_load_end(struct altmmap_object *obj, pgoff_t index)
{
	struct altmmap_cache *cache = obj->cache;
	pgoff_t end = altmmap_pages(cache->size);

	lockdep_assert_held(&obj->barrier);
	return ranges_limit(&cache->gone, index, ranges_limit(&cache->going, index, end));
}

static void load_release(struct kref *ref)
{
	struct load *load = container_of(ref, struct load, ref);
	unsigned int i;

	for (i = load->stored; i < load->nr; i++)
		folio_put(load->folios[i]);
	kfree(load->folios);
	kfree(load);
}

static int load_read(struct load *load, unsigned int nr, int flags)
{
	size_t length = min(load->length, (size_t)nr * PAGE_SIZE);
	struct iov_iter iter;
	struct kiocb kiocb;
	ssize_t ret;

	init_sync_kiocb(&kiocb, load->file);
	kiocb.ki_flags |= flags;
	kiocb.ki_pos = altmmap_bytes(load->index);
	iov_iter_bvec(&iter, READ, load->bvec, nr, nr * PAGE_SIZE);
	ret = vfs_iocb_iter_read(load->file, &kiocb, &iter);
	if (ret < 0)
		return altmmap_disk_error(ret);
	/* The file has shrunk behind our back. Its missing bytes are not zeroes. */
	if (ret < length)
		return -EIO;

	if (offset_in_page(length))
		folio_zero_segment(load->folios[nr - 1], offset_in_page(length), PAGE_SIZE);
	while (load->nr > nr)
		folio_put(load->folios[--load->nr]);
	return 0;
}

static void load_work(struct work_struct *work)
{
	struct load *load = container_of(work, struct load, work);
	const struct cred *old = override_creds(load->file->f_cred);
	struct mem_cgroup *old_memcg = set_active_memcg(load->memcg);
	int flags = load->file->f_mode & FMODE_CAN_ODIRECT ? IOCB_DIRECT : 0;

	/* Direct I/O spares a copy, and the page cache a second set of these pages. */
	load->err = load_read(load, load->nr, flags);
	if (load->err == -EINVAL && flags) {
		flags = 0;
		load->err = load_read(load, load->nr, flags);
	}
	/* A bad block further on must not fail the page that is wanted. */
	if (load->err && load->nr > 1)
		load->err = load_read(load, 1, flags);

	set_active_memcg(old_memcg);
	mem_cgroup_put(load->memcg);
	revert_creds(old);
	fput(load->file);
	complete(&load->done);
	kref_put(&load->ref, load_release);
}

/* Read ahead in proportion to the sequential run that leads up to @index. */
static unsigned int load_window(struct altmmap_object *obj, pgoff_t index)
{
	unsigned long behind = altmmap_store_behind(obj, index, LOAD_MAX_PAGES / 4);
	unsigned long nr = behind < 2 ? 1 : 4 * behind;

	if (obj->max_resident)
		nr = min(nr, obj->max_resident / 4);
	return altmmap_store_first(obj, index, min(index + nr, altmmap_load_end(obj, index))) - index;
}

/* Returns NULL if there is nothing to load any more. */
static struct load *load_start(struct altmmap_object *obj, pgoff_t index)
{
	unsigned int nr = altmmap_in_file(obj, index) ? load_window(obj, index) : 0;
	struct folio *folio;
	struct load *load;

	if (!nr)
		return NULL;

	altmmap_evict_enlist();
	altmmap_evict_for(obj, nr);

	load = kzalloc(struct_size(load, bvec, nr), GFP_KERNEL_ACCOUNT);
	if (!load)
		return ERR_PTR(-ENOMEM);
	kref_init(&load->ref);
	load->folios = kmalloc_array(nr, sizeof(*load->folios), GFP_KERNEL_ACCOUNT);
	while (load->folios && load->nr < nr) {
		folio = folio_alloc(load->nr ? ALTMMAP_GFP_TRY : ALTMMAP_GFP, 0);
		if (!folio)
			break;
		load->bvec[load->nr].bv_page = folio_page(folio, 0);
		load->bvec[load->nr].bv_len = PAGE_SIZE;
		load->folios[load->nr++] = folio;
	}
	if (!load->nr) {
		kref_put(&load->ref, load_release);
		return ERR_PTR(-ENOMEM);
	}

	load->file = get_file(obj->cache->file);
	load->memcg = get_mem_cgroup_from_mm(current->mm);
	load->epoch = obj->cache->epoch;
	load->index = index;
	load->length = obj->cache->size - altmmap_bytes(index);
	init_completion(&load->done);
	INIT_WORK(&load->work, load_work);
	kref_get(&load->ref);
	queue_work(load_queue, &load->work);
	return load;
}

/* What is stale or in the way is dropped; the caller looks the page up again. */
static int load_store(struct altmmap_object *obj, struct load *load)
{
	unsigned int nr;
	int ret;

	if (!altmmap_in_file(obj, load->index) || obj->cache->epoch != load->epoch)
		return 0;
	if (load->err)
		return load->err;

	/* Some of the pages may have been punched or truncated meanwhile. */
	nr = min_t(pgoff_t, load->nr, altmmap_load_end(obj, load->index) - load->index);
	ret = altmmap_evict_store(obj, load->index, load->folios, nr);
	if (ret > 0)
		load->stored = ret;
	return ret > 0 || ret == -EEXIST ? 0 : ret;
}

/* Load the page at @index without holding the barrier while the disk works. */
int altmmap_load(struct altmmap_object *obj, pgoff_t index)
{
	struct load *load;
	int err;

	if (fatal_signal_pending(current) || down_read_killable(&obj->barrier))
		return -EINTR;
	load = load_start(obj, index);
	up_read(&obj->barrier);
	if (IS_ERR_OR_NULL(load))
		return PTR_ERR_OR_ZERO(load);

	if (wait_for_completion_killable(&load->done) || down_read_killable(&obj->barrier)) {
		err = -EINTR;
	} else {
		err = load_store(obj, load);
		up_read(&obj->barrier);
	}
	kref_put(&load->ref, load_release);
	return err;
}

/* The same for a caller that holds the barrier, and cannot let go of it. */
int altmmap_load_exclusive(struct altmmap_object *obj, pgoff_t index)
{
	struct load *load = fatal_signal_pending(current) ? ERR_PTR(-EINTR) : load_start(obj, index);
	int err;

	if (IS_ERR_OR_NULL(load))
		return PTR_ERR_OR_ZERO(load);
	err = wait_for_completion_killable(&load->done) ? -EINTR : load_store(obj, load);
	kref_put(&load->ref, load_release);
	return err;
}

int __init altmmap_load_init(void)
{
	load_queue = alloc_workqueue("altmmap-load", WQ_UNBOUND, 0);
	return load_queue ? 0 : -ENOMEM;
}

void altmmap_load_exit(void)
{
	destroy_workqueue(load_queue);
}
