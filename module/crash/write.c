// SPDX-License-Identifier: GPL-2.0
/* Write calls under the power model: recording them, and failing the chosen one. */

#include <linux/delay.h>
#include <linux/uio.h>

#include "crash/record.h"
#include "crash/write.h"

#define OVERTAKE_MS 60

/* With csb->lock: the membership of @obj, if what happens to it now counts. */
static struct altmmap_armed *armed_and_on(struct altmmap_object *obj)
{
	struct altmmap_armed *armed = altmmap_crash_inode(obj)->armed;

	return armed && !armed->domain->off && altmmap_domain_takes(armed->domain, obj) ? armed : NULL;
}

/* Count the call, and fail it if its turn has come. One byte cannot be written in part. */
static int write_judge(struct altmmap_armed *armed, loff_t pos, struct iov_iter *from)
{
	struct altmmap_domain *domain = armed->domain;
	struct altmmap_event event = {
		.type = ALTMMAP_EVENT_WRITE,
		.inode = armed->obj->inode->i_ino,
		.offset = pos,
	};

	if (domain->bad_write.at_sync && !--domain->bad_write.at_sync) {
		event.flags = ALTMMAP_EVENT_FAILED;
		iov_iter_truncate(from, domain->bad_write.flags == ALTMMAP_CUT_SHORT_WRITE ?
					iov_iter_count(from) / 2 : 0);
	}
	event.length = iov_iter_count(from);
	if (domain->flags & ALTMMAP_ARM_WRITES)
		altmmap_stream_event(&domain->log, &event);
	return event.length ? 0 : -ENOSPC;
}

/*
 * io_uring may run an fsync before a write that is not linked to it, but seldom does. So in a
 * trial its writes dawdle, as on a busy disk. A long run of them takes little longer than one.
 */
int __altmmap_power_write(struct altmmap_object *obj, loff_t pos, struct iov_iter *from)
{
	struct altmmap_crash_sb *csb = altmmap_crash_inode(obj)->csb;
	struct altmmap_armed *armed;
	unsigned int delay = 0;
	int err = 0;

	if (mutex_lock_killable(&csb->lock))
		return -EINTR;
	armed = armed_and_on(obj);
	if (armed)
		err = write_judge(armed, pos, from);
	if (armed && armed->domain->tester && current->flags & PF_IO_WORKER &&
	    armed->ring_writes < OVERTAKE_MS)
		delay = OVERTAKE_MS / ++armed->ring_writes;
	mutex_unlock(&csb->lock);
	if (delay)
		msleep(delay);
	return err;
}

void __altmmap_power_wrote(struct altmmap_object *obj, loff_t from, loff_t to)
{
	struct altmmap_crash_sb *csb = altmmap_crash_inode(obj)->csb;
	struct altmmap_armed *armed;

	if (mutex_lock_killable(&csb->lock))
		return;
	armed = armed_and_on(obj);
	if (armed && armed->domain->flags & ALTMMAP_ARM_STRICT)
		altmmap_record_write(armed, from, to);
	mutex_unlock(&csb->lock);
}
