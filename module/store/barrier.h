/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_BARRIER_H
#define ALTMMAP_BARRIER_H

#include <linux/poll.h>

#include "store/object.h"

/*
 * What one watcher has yet to collect. Ranges that find no room in @changed
 * widen the spill instead: too much may be reported, but never too little.
 */
struct altmmap_watch {
	struct list_head link;
	struct altmmap_ranges changed;
	pgoff_t spill_start;
	pgoff_t spill_end;		/* 0 without a spill */
};

int altmmap_write_hook(struct altmmap_object *obj, struct folio *folio, pgoff_t index,
		       bool exposed);
struct folio *altmmap_write_hook_prepared(struct altmmap_object *obj, pgoff_t start, pgoff_t end);

int altmmap_barrier_protect(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
int altmmap_barrier_sync(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
void altmmap_barrier_report(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
void altmmap_barrier_last(struct altmmap_object *obj);

int altmmap_barrier_watch(struct altmmap_object *obj, struct altmmap_watch *watch);
void altmmap_barrier_unwatch(struct altmmap_object *obj, struct altmmap_watch *watch);
bool altmmap_watch_has_news(struct altmmap_object *obj, struct altmmap_watch *watch);

/*
 * Has all of the locked @folio passed the write hook for a mapping, since it was
 * write-protected?
 */
static inline bool altmmap_folio_writable(struct folio *folio)
{
	return folio_test_checked(folio);
}

static inline void altmmap_watch_clear(struct altmmap_watch *watch)
{
	altmmap_ranges_clear(&watch->changed);
	watch->spill_start = 0;
	WRITE_ONCE(watch->spill_end, 0);
}

static inline void altmmap_barrier_wake(struct altmmap_object *obj)
{
	if (obj->nr_trackers && wq_has_sleeper(&obj->wait))
		wake_up_interruptible_poll(&obj->wait, EPOLLIN | EPOLLRDNORM);
}

static inline int altmmap_barrier_lock(struct altmmap_object *obj)
{
	return down_write_killable(&obj->barrier);
}

static inline void altmmap_barrier_unlock(struct altmmap_object *obj)
{
	up_write(&obj->barrier);
}

#endif
