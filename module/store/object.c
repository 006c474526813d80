// SPDX-License-Identifier: GPL-2.0
/* An object's lifetime and what it shows of itself: size and times. */

#include <linux/slab.h>

#include "store/aops.h"
#include "store/space.h"

#define CREATE_TRACE_POINTS
#include "store/trace.h"

/* The first reference is @inode's. */
struct altmmap_object *altmmap_object_new(struct inode *inode, u32 flags,
					  struct altmmap_quota *quota)
{
	struct altmmap_object *obj = kzalloc(sizeof(*obj), GFP_KERNEL_ACCOUNT);
	static struct lock_class_key backed_barrier;

	if (!obj)
		return NULL;
	obj->counts = alloc_percpu_gfp(struct altmmap_counts, GFP_KERNEL_ACCOUNT);
	if (!obj->counts) {
		kfree(obj);
		return NULL;
	}

	kref_init(&obj->ref);
	xa_init_flags(&obj->unprotected, XA_FLAGS_ACCOUNT);
	init_rwsem(&obj->barrier);
	/* A clone may hold its barrier while it loads a backed lender's page. */
	if (flags & ALTMMAP_BACKED)
		lockdep_set_class(&obj->barrier, &backed_barrier);
	INIT_LIST_HEAD(&obj->watches);
	init_waitqueue_head(&obj->wait);
	obj->flags = flags;
	obj->inode = inode;
	obj->quota = quota;
	altmmap_space_init(&obj->mapping, inode, &altmmap_object_aops);
	inode->i_mapping = &obj->mapping;
	return obj;
}

static void object_release(struct kref *ref)
{
	struct altmmap_object *obj = container_of(ref, struct altmmap_object, ref);

	WARN_ON_ONCE(obj->resident);
	/* A collapse that khugepaged gave up can leave empty nodes. */
	xa_destroy(&obj->mapping.i_pages);
	free_percpu(obj->counts);
	kfree_rcu(obj, rcu);
}

void altmmap_object_put(struct altmmap_object *obj)
{
	kref_put(&obj->ref, object_release);
}

void altmmap_object_set_size(struct altmmap_object *obj, loff_t size)
{
	trace_altmmap_resize(obj, size);
	i_size_write(obj->inode, size);
	if (obj->node_inode)
		i_size_write(obj->node_inode, size);
	/* Pairs with altmmap_size(). */
	smp_store_release(&obj->size, size);
}

/* At least the pages that are not holes. Needs no lock. */
unsigned long altmmap_data_pages(struct altmmap_object *obj)
{
	unsigned long borrowed = min(READ_ONCE(obj->borrowed_data), READ_ONCE(obj->borrowed));
	unsigned long own = READ_ONCE(obj->resident), end = altmmap_end(obj);

	return altmmap_is_cache(obj) ? end : max(own, min(end, own + borrowed));
}

static void inode_stamp(struct inode *inode, struct timespec64 time)
{
	inode_set_mtime_to_ts(inode, time);
	inode_set_ctime_to_ts(inode, time);
}

/* Far ahead of the clock means that the clock was set back. */
static bool time_is_current(struct timespec64 time, struct timespec64 now)
{
	return timespec64_compare(&now, &time) <= 0 && time.tv_sec - now.tv_sec <= 1;
}

/*
 * Stamp a change. Like file_update_time(), it takes no lock. With @advance the
 * times move on even within one clock tick, by a nanosecond; they can so be a
 * little ahead of the clock, and must not fall back to it.
 */
void altmmap_object_touch(struct altmmap_object *obj, bool advance)
{
	struct inode *node_inode = READ_ONCE(obj->node_inode);
	struct timespec64 ctime = inode_get_ctime(obj->inode);
	struct timespec64 mtime = inode_get_mtime(obj->inode);
	struct timespec64 now;

	/* Most faults end here, and current_time() is dear for them. */
	ktime_get_coarse_real_ts64(&now);
	if (!advance && time_is_current(ctime, now) && timespec64_equal(&mtime, &ctime))
		return;

	now = current_time(obj->inode);
	if (time_is_current(ctime, now)) {
		now = ctime;
		timespec64_add_ns(&now, 1);
	}

	inode_stamp(obj->inode, now);
	if (node_inode)
		inode_stamp(node_inode, now);
}

/*
 * Have stat on a device node report the object; NULL stops it, once nothing
 * has the object open for writing. The first inode offered stays.
 */
void altmmap_object_show_on(struct altmmap_object *obj, struct inode *node_inode)
{
	struct inode *old = NULL;

	down_write(&obj->barrier);
	if (!node_inode) {
		swap(old, obj->node_inode);
	} else if (!obj->node_inode) {
		ihold(node_inode);
		i_size_write(node_inode, obj->size);
		WRITE_ONCE(obj->node_inode, node_inode);
	}
	up_write(&obj->barrier);
	iput(old);
}
