/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_RECORD_H
#define ALTMMAP_RECORD_H

#include "crash/domain.h"
#include "crash/powercut.h"

/* The rig's lock is held for these. */
int altmmap_record_start(struct altmmap_armed *armed);
int altmmap_record_changes(struct altmmap_armed *armed, pgoff_t start, pgoff_t end);

/* These take it. */
void __altmmap_record_write(struct altmmap_object *obj, loff_t from, loff_t to);
int altmmap_record_read(const struct altmmap_target *target, struct altmmap_log *arg);

/* A call has changed these bytes, or with an empty range the size and any. Under i_rwsem. */
static inline void altmmap_record_write(struct altmmap_object *obj, loff_t from, loff_t to)
{
	if (unlikely(READ_ONCE(altmmap_subject(obj)->armed)))
		__altmmap_record_write(obj, from, to);
}

#endif
