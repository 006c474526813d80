// SPDX-License-Identifier: GPL-2.0
/* Trackers: descriptors that collect the ranges changed since they last did. */

#include <linux/anon_inodes.h>
#include <linux/poll.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "abi.h"
#include "snapshot/tracker.h"
#include "store/barrier.h"

#define COPY_BATCH 32

struct tracker {
	struct altmmap_object *obj;	/* a reference to it, but not to its inode */
	struct altmmap_watch watch;
	loff_t size;			/* as last collected */
};

/* Take up to @arg->capacity ranges out of the tracker, at one instant. */
static int tracker_take(struct tracker *tracker, struct altmmap_collect *arg,
			struct altmmap_ranges *taken)
{
	struct altmmap_watch *watch = &tracker->watch;
	struct altmmap_object *obj = tracker->obj;
	int err = altmmap_barrier_lock(obj);

	if (err)
		return err;

	if (obj->inode)
		err = altmmap_barrier_protect(obj, 0, ALTMMAP_END);
	if (!err)
		err = altmmap_ranges_add(&watch->changed, watch->spill_start, watch->spill_end);
	if (!err) {
		WRITE_ONCE(watch->spill_end, 0);
		altmmap_ranges_move(taken, &watch->changed, arg->capacity);
		arg->size = obj->size;
		arg->count = taken->nr;
		arg->remaining = min_t(unsigned long, watch->changed.nr, U32_MAX);
	}
	altmmap_barrier_unlock(obj);
	return err;
}

static int copy_ranges(struct altmmap_range __user *user, struct altmmap_ranges *set)
{
	struct altmmap_range batch[COPY_BATCH];
	unsigned long done = 0;
	struct altmmap_interval *iv;
	unsigned int nr = 0;

	altmmap_ranges_for_each(iv, set) {
		batch[nr].offset = altmmap_bytes(iv->start);
		batch[nr].length = altmmap_bytes(iv->end - iv->start);
		if (++nr < COPY_BATCH && done + nr < set->nr)
			continue;
		if (copy_to_user(user + done, batch, nr * sizeof(*batch)))
			return -EFAULT;
		done += nr;
		nr = 0;
		cond_resched();
	}
	return 0;
}

static long tracker_ioctl(struct file *file, unsigned int cmd, unsigned long address)
{
	struct tracker *tracker = file->private_data;
	struct altmmap_object *obj = tracker->obj;
	void __user *user = (void __user *)address;
	struct altmmap_ranges taken = {};
	struct altmmap_collect arg;
	int err;

	if (!altmmap_cmd_is(cmd, ALTMMAP_IOC_COLLECT))
		return -ENOTTY;
	err = altmmap_arg_in(&arg, ALTMMAP_IOC_COLLECT, user, cmd);
	if (err)
		return err;
	if (arg.flags)
		return -EINVAL;

	err = tracker_take(tracker, &arg, &taken);
	if (err)
		return err;

	/* The buffer may map the object, so it is filled without the barrier. */
	err = copy_ranges(u64_to_user_ptr(arg.ranges), &taken) ?:
	      altmmap_arg_out(&arg, ALTMMAP_IOC_COLLECT, user, cmd);
	if (err) {
		down_write(&obj->barrier);
		altmmap_ranges_move(&tracker->watch.changed, &taken, ULONG_MAX);
		altmmap_barrier_wake(obj);
		altmmap_barrier_unlock(obj);
		return err;
	}

	WRITE_ONCE(tracker->size, arg.size);
	altmmap_ranges_clear(&taken);
	return 0;
}

static __poll_t tracker_poll(struct file *file, poll_table *wait)
{
	struct tracker *tracker = file->private_data;
	struct altmmap_object *obj = tracker->obj;
	__poll_t mask = 0;

	poll_wait(file, &obj->wait, wait);
	smp_mb(); /* Pairs with wq_has_sleeper() in altmmap_barrier_wake(). */

	if (altmmap_watch_has_news(obj, &tracker->watch) ||
	    READ_ONCE(tracker->size) != altmmap_size(obj))
		mask |= EPOLLIN | EPOLLRDNORM;
	if (!READ_ONCE(obj->inode))
		mask |= EPOLLHUP;
	return mask;
}

static void tracker_free(struct tracker *tracker)
{
	struct altmmap_object *obj = tracker->obj;

	down_write(&obj->barrier);
	altmmap_barrier_unwatch(obj, &tracker->watch);
	WRITE_ONCE(obj->nr_trackers, obj->nr_trackers - 1);
	altmmap_barrier_unlock(obj);
	altmmap_object_put(obj);
	kfree(tracker);
}

static int tracker_release(struct inode *inode, struct file *file)
{
	tracker_free(file->private_data);
	return 0;
}

static const struct file_operations tracker_fops = {
	.owner		= THIS_MODULE,
	.unlocked_ioctl	= tracker_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
	.poll		= tracker_poll,
	.release	= tracker_release,
};

static int tracker_attach(struct tracker *tracker, struct altmmap_object *obj)
{
	int err = altmmap_barrier_lock(obj);

	if (err)
		return err;

	err = obj->nr_trackers < ALTMMAP_MAX_TRACKERS ? altmmap_barrier_watch(obj, &tracker->watch) :
							-EMFILE;
	if (!err) {
		WRITE_ONCE(obj->nr_trackers, obj->nr_trackers + 1);
		tracker->obj = altmmap_object_get(obj);
		tracker->size = obj->size;
	}
	altmmap_barrier_unlock(obj);
	return err;
}

/* Returns a descriptor. */
int altmmap_tracker_open(struct altmmap_object *obj)
{
	struct tracker *tracker;
	int ret;

	if (!altmmap_tracked(obj))
		return -EOPNOTSUPP;
	tracker = kzalloc(sizeof(*tracker), GFP_KERNEL_ACCOUNT);
	if (!tracker)
		return -ENOMEM;

	ret = tracker_attach(tracker, obj);
	if (ret) {
		kfree(tracker);
		return ret;
	}
	ret = anon_inode_getfd("[altmmap-tracker]", &tracker_fops, tracker, O_RDONLY | O_CLOEXEC);
	if (ret < 0)
		tracker_free(tracker);
	return ret;
}
