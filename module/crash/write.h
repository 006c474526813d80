/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_WRITE_H
#define ALTMMAP_WRITE_H

#include "crash/state.h"

int __altmmap_power_write(struct altmmap_object *obj, loff_t pos, struct iov_iter *from);
void __altmmap_power_wrote(struct altmmap_object *obj, loff_t from, loff_t to);

/* A write call is about to begin. This may shorten or fail it. Under i_rwsem. */
static inline int altmmap_power_write(struct altmmap_object *obj, loff_t pos, struct iov_iter *from)
{
	return unlikely(READ_ONCE(altmmap_crash_inode(obj)->armed)) ?
	       __altmmap_power_write(obj, pos, from) : 0;
}

/* A call has changed these bytes, or with an empty range the size and any. Under i_rwsem. */
static inline void altmmap_power_wrote(struct altmmap_object *obj, loff_t from, loff_t to)
{
	if (unlikely(READ_ONCE(altmmap_crash_inode(obj)->armed)))
		__altmmap_power_wrote(obj, from, to);
}

#endif
