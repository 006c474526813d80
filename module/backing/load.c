// SPDX-License-Identifier: GPL-2.0
/*
 * Loading pages of a backed object from its file.
 *
 * They are read into folios that are not in the store yet, and the task that
 * wants them stores them, so the store never holds a folio without contents.
 * That task may hold any lock, even one that the read needs if it is writing to
 * the backing file from a mapping of this object, and its wait can be killed. So
 * it starts the read itself only if that needs no waiting, and else a worker does.
 */

#include <linux/bvec.h>
#include <linux/completion.h>
#include <linux/cred.h>
#include <linux/file.h>
#include <linux/highmem.h>
#include <linux/memcontrol.h>
#include <linux/module.h>
#include <linux/sched/mm.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/uio.h>
#include <linux/workqueue.h>

#include "backing/disk.h"
#include "backing/evict.h"
#include "backing/load.h"

#define LOAD_MAX_PAGES	(SZ_2M / PAGE_SIZE)

static struct workqueue_struct *load_queue;

struct load {
	struct kref ref;		/* the reader's and the waiter's */
	struct work_struct work;
	struct completion done;
	struct kiocb kiocb;
	struct file *file;
	struct mem_cgroup *memcg;	/* the waiter's */
	unsigned long epoch;
	pgoff_t index;
	size_t length;			/* what the file has to deliver */
	int err;
	unsigned int nr;
	struct folio **folios;
	struct bio_vec bvec[];
};

static void load_release(struct kref *ref)
{
	struct load *load = container_of(ref, struct load, ref);

	while (load->nr)
		folio_put(load->folios[--load->nr]);
	if (load->file)
		fput(load->file);
	mem_cgroup_put(load->memcg);
	kfree(load->folios);
	kfree(load);
}

/* Read the first @nr pages, or with a @done callback at least start to. */
static ssize_t load_read(struct load *load, unsigned int nr, int flags,
			 void (*done)(struct kiocb *kiocb, long ret))
{
	const struct cred *old = override_creds(load->file->f_cred);
	struct iov_iter iter;
	ssize_t ret;

	init_sync_kiocb(&load->kiocb, load->file);
	load->kiocb.ki_flags |= flags;
	load->kiocb.ki_pos = altmmap_bytes(load->index);
	load->kiocb.ki_complete = done;
	iov_iter_bvec(&iter, READ, load->bvec, nr, nr * PAGE_SIZE);
	ret = vfs_iocb_iter_read(load->file, &load->kiocb, &iter);
	revert_creds(old);
	return ret;
}

/* What a read of the first @nr pages, which returned @ret, amounts to. */
static int load_result(struct load *load, unsigned int nr, ssize_t ret)
{
	size_t length = min(load->length, (size_t)nr * PAGE_SIZE);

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

static void load_finish(struct load *load)
{
	complete(&load->done);
	kref_put(&load->ref, load_release);
}

static void load_work(struct work_struct *work)
{
	struct load *load = container_of(work, struct load, work);
	struct mem_cgroup *old_memcg = set_active_memcg(load->memcg);
	int flags = load->file->f_mode & FMODE_CAN_ODIRECT ? IOCB_DIRECT : 0;

	/* Direct I/O spares a copy, and the page cache a second set of these pages. */
	load->err = load_result(load, load->nr, load_read(load, load->nr, flags, NULL));
	if (load->err == -EINVAL && flags) {
		flags = 0;
		load->err = load_result(load, load->nr, load_read(load, load->nr, flags, NULL));
	}
	/* A bad block further on must not fail the page that is wanted. */
	if (load->err && load->nr > 1)
		load->err = load_result(load, 1, load_read(load, 1, flags, NULL));

	set_active_memcg(old_memcg);
	load_finish(load);
}

/* Often in an interrupt. Whatever has gone wrong, the worker knows what to do about it. */
static void load_read_done(struct kiocb *kiocb, long ret)
{
	struct load *load = container_of(kiocb, struct load, kiocb);

	/* Unloading waits for a grace period, and so for the rest of this function. */
	rcu_read_lock();
	if (load_result(load, load->nr, ret))
		queue_work(load_queue, &load->work);
	else
		load_finish(load);
	module_put(THIS_MODULE);
	rcu_read_unlock();
}

/* For one page, waking a worker costs as much as the disk. */
static void load_submit(struct load *load)
{
	const fmode_t needs = FMODE_CAN_ODIRECT | FMODE_NOWAIT;
	ssize_t ret;

	kref_get(&load->ref);
	if (load->nr > 1 || (load->file->f_mode & needs) != needs || current->journal_info) {
		queue_work(load_queue, &load->work);
		return;
	}

	__module_get(THIS_MODULE);
	ret = load_read(load, 1, IOCB_DIRECT | IOCB_NOWAIT, load_read_done);
	if (ret != -EIOCBQUEUED)
		load_read_done(&load->kiocb, ret);
}

/* Read ahead in proportion to the sequential run that leads up to @index. */
static unsigned int load_window(struct altmmap_object *obj, pgoff_t index)
{
	unsigned long behind = altmmap_store_behind(obj, index, LOAD_MAX_PAGES / 4);
	unsigned long nr = behind < 2 ? 1 : 4 * behind;
	pgoff_t sweep_end = altmmap_cache(obj)->sweep_end;

	/* A sweep leaves nothing behind to tell by. */
	if (index < sweep_end)
		nr = min(sweep_end - index, LOAD_MAX_PAGES);
	if (obj->max_resident)
		nr = min(nr, obj->max_resident / 4);
	return altmmap_store_first(obj, index, min(index + nr, altmmap_cache_end(obj, index))) - index;
}

/* Returns NULL if there is nothing to load any more. */
static struct load *load_start(struct altmmap_object *obj, pgoff_t index)
{
	unsigned int nr = altmmap_in_file(obj, index) ? load_window(obj, index) : 0;
	struct folio *folio;
	struct load *load;

	if (!nr)
		return NULL;

	altmmap_evict_for(obj, nr);
	altmmap_make_room(obj->quota, nr);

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

	load->file = get_file(altmmap_cache(obj)->file);
	load->memcg = get_mem_cgroup_from_mm(current->mm);
	load->epoch = altmmap_cache(obj)->epoch;
	load->index = index;
	load->length = altmmap_cache(obj)->size - altmmap_bytes(index);
	init_completion(&load->done);
	INIT_WORK(&load->work, load_work);
	load_submit(load);
	return load;
}

/* What is stale or in the way is dropped; the caller looks the page up again. */
static int load_store(struct altmmap_object *obj, struct load *load)
{
	unsigned int nr, i;
	int err = 0;

	if (!altmmap_in_file(obj, load->index) || altmmap_cache(obj)->epoch != load->epoch)
		return 0;
	if (load->err || altmmap_cache(obj)->torn)
		return load->err ?: -EIO;

	/* Some of the pages may have been punched or truncated meanwhile. */
	nr = min_t(pgoff_t, load->nr, altmmap_cache_end(obj, load->index) - load->index);
	for (i = 0; i < nr && !err; i++) {
		err = altmmap_store_add(obj, load->folios[i], load->index + i,
					i ? ALTMMAP_GFP_TRY : ALTMMAP_GFP, XA_PRESENT, 0);
		if (!err)
			folio_unlock(load->folios[i]);
	}
	return i > 1 || err == -EEXIST ? 0 : err;
}

/* The barrier is not held while the disk works. */
static int load_shared(struct altmmap_object *obj, pgoff_t index)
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

static int load_exclusive(struct altmmap_object *obj, pgoff_t index)
{
	struct load *load = fatal_signal_pending(current) ? ERR_PTR(-EINTR) : load_start(obj, index);
	int err;

	if (IS_ERR_OR_NULL(load))
		return PTR_ERR_OR_ZERO(load);
	err = wait_for_completion_killable(&load->done) ? -EINTR : load_store(obj, load);
	kref_put(&load->ref, load_release);
	return err;
}

/* Narrow the load to the file's next range of data. What cannot be told counts as data. */
static void seek_work(struct work_struct *work)
{
	struct load *load = container_of(work, struct load, work);
	loff_t pos = altmmap_bytes(load->index), from, to;

	/* What a file has lost behind our back is no hole, so a load has to fail there. */
	from = min(altmmap_disk_next_data(load->file, pos), max(pos, altmmap_disk_size(load->file)));
	to = vfs_llseek(load->file, from, SEEK_HOLE);
	load->index = from >> PAGE_SHIFT;
	load->length = (to > from ? to : LLONG_MAX) - altmmap_bytes(load->index);
	load_finish(load);
}

/* The next range of the file, from @index on, that is worth loading. Under the barrier. */
struct altmmap_span altmmap_load_seek(struct altmmap_object *obj, pgoff_t index)
{
	struct load *load = kzalloc(sizeof(*load), GFP_KERNEL_ACCOUNT);
	struct altmmap_span data = { index, ALTMMAP_END };

	if (!load)
		return data;
	kref_init(&load->ref);
	kref_get(&load->ref);
	load->file = get_file(altmmap_cache(obj)->file);
	load->index = index;
	init_completion(&load->done);
	INIT_WORK(&load->work, seek_work);
	queue_work(load_queue, &load->work);
	if (!wait_for_completion_killable(&load->done))
		data = (struct altmmap_span) {
			load->index, load->index + DIV_ROUND_UP(load->length, PAGE_SIZE)
		};
	kref_put(&load->ref, load_release);
	return data;
}

int altmmap_load(struct altmmap_object *obj, pgoff_t index, bool exclusive)
{
	return exclusive ? load_exclusive(obj, index) : load_shared(obj, index);
}

int __init altmmap_load_init(void)
{
	load_queue = alloc_workqueue("altmmap-load", WQ_UNBOUND, 0);
	return load_queue ? 0 : -ENOMEM;
}

void altmmap_load_exit(void)
{
	synchronize_rcu();
	destroy_workqueue(load_queue);
}
