// SPDX-License-Identifier: GPL-2.0
/*
 * The unprotected pages: written since the last barrier, or before it and still held.
 *
 * The set is a sparse bitmap and not a mark in the store, so that it stays exact within a large
 * folio, and whatever the kernel splits or moves. A word stays when it is empty, since the next
 * round is likely to need its node again.
 *
 * Pages join the set under the shared barrier, and leave it under the exclusive one.
 */

#include <linux/sched.h>

#include "store/unprotected.h"

#define MARK_ANY	XA_MARK_0
#define MARK_EXPOSED	XA_MARK_1
#define MARK_STUCK	XA_MARK_2

static int group_add(struct altmmap_object *obj, pgoff_t group, unsigned long pages,
		     bool exposed)
{
	XA_STATE(xas, &obj->unprotected, group / ALTMMAP_GROUP_PAGES);
	void *entry;

	do {
		xas_lock(&xas);
		entry = xas_load(&xas);
		xas_store(&xas, xa_mk_value(pages | (entry ? xa_to_value(entry) : 0)));
		xas_set_mark(&xas, MARK_ANY);
		if (exposed)
			xas_set_mark(&xas, MARK_EXPOSED);
		xas_unlock(&xas);
	} while ((xas_error(&xas) || xas.xa_alloc) && xas_nomem(&xas, GFP_KERNEL));
	return xas_error(&xas);
}

int altmmap_unprotected_add(struct altmmap_object *obj, pgoff_t start, pgoff_t end, bool exposed)
{
	pgoff_t group = round_down(start, ALTMMAP_GROUP_PAGES);
	int err = 0;

	lockdep_assert_held(&obj->barrier);
	for (; group < end && !err; group += ALTMMAP_GROUP_PAGES)
		err = group_add(obj, group, altmmap_group_mask(group, start, end), exposed);
	return err;
}

/* Needs no lock, if a hint will do. */
bool altmmap_unprotected_any(struct altmmap_object *obj)
{
	return xa_marked(&obj->unprotected, MARK_ANY);
}

bool altmmap_unprotected_test(struct altmmap_object *obj, pgoff_t index)
{
	void *entry = altmmap_unprotected_any(obj) ?
		      xa_load(&obj->unprotected, index / ALTMMAP_GROUP_PAGES) : NULL;

	return entry && xa_to_value(entry) & BIT(index % ALTMMAP_GROUP_PAGES);
}

/* The range is of whole groups. */
bool altmmap_unprotected_all(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	while (start < end &&
	       xa_load(&obj->unprotected, start / ALTMMAP_GROUP_PAGES) ==
	       xa_mk_value(ALTMMAP_GROUP_ALL))
		start += ALTMMAP_GROUP_PAGES;
	return start >= end;
}

/* May a mapping write to a page in this range, or have pinned one for it? */
bool altmmap_unprotected_exposed(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	unsigned long index = start / ALTMMAP_GROUP_PAGES;
	void *entry;

	for (; (entry = xa_find(&obj->unprotected, &index, (end - 1) / ALTMMAP_GROUP_PAGES,
				MARK_EXPOSED)); index++)
		if (xa_to_value(entry) & altmmap_group_mask(index * ALTMMAP_GROUP_PAGES, start, end))
			return true;
	return false;
}

/* The first unprotected page from @index on, or ALTMMAP_END. Under the exclusive barrier. */
pgoff_t altmmap_unprotected_first(struct altmmap_object *obj, pgoff_t index)
{
	struct altmmap_group group;

	return altmmap_unprotected_next(obj, &index, ALTMMAP_END, &group) ?
	       group.start + __ffs(group.pages) : ALTMMAP_END;
}

/* Find the next unprotected pages from *@index on and before @end, and move *@index past them. */
bool altmmap_unprotected_next(struct altmmap_object *obj, pgoff_t *index, pgoff_t end,
			      struct altmmap_group *group)
{
	XA_STATE(xas, &obj->unprotected, *index / ALTMMAP_GROUP_PAGES);
	void *entry;

	lockdep_assert_held_write(&obj->barrier);
	cond_resched();
	group->pages = 0;
	rcu_read_lock();
	while (!group->pages && *index < end &&
	       (entry = xas_find_marked(&xas, (end - 1) / ALTMMAP_GROUP_PAGES, MARK_ANY))) {
		group->start = xas.xa_index * ALTMMAP_GROUP_PAGES;
		group->pages = xa_to_value(entry) & altmmap_group_mask(group->start, *index, end);
		group->exposed = xas_get_mark(&xas, MARK_EXPOSED);
		group->stuck = xas_get_mark(&xas, MARK_STUCK);
		*index = group->start + ALTMMAP_GROUP_PAGES;
	}
	rcu_read_unlock();
	return group->pages;
}

/* Get the pages of the next few groups from *@index on. Returns how many, and moves *@index on. */
unsigned int altmmap_unprotected_gather(struct altmmap_object *obj, pgoff_t *index,
					struct altmmap_group groups[ALTMMAP_UNPROTECTED_BATCH])
{
	XA_STATE(xas, &obj->unprotected, *index / ALTMMAP_GROUP_PAGES);
	unsigned int nr = 0;
	void *entry;

	lockdep_assert_held_write(&obj->barrier);
	cond_resched();
	rcu_read_lock();
	xas_for_each_marked(&xas, entry, ULONG_MAX, MARK_ANY) {
		groups[nr].start = xas.xa_index * ALTMMAP_GROUP_PAGES;
		groups[nr].pages = xa_to_value(entry);
		*index = groups[nr].start + ALTMMAP_GROUP_PAGES;
		if (++nr == ALTMMAP_UNPROTECTED_BATCH)
			break;
	}
	rcu_read_unlock();
	return nr;
}

/* Remove some @pages of the group at @start. The pages that remain may be called @stuck. */
void altmmap_unprotected_remove(struct altmmap_object *obj, pgoff_t start, unsigned long pages,
				bool stuck)
{
	XA_STATE(xas, &obj->unprotected, start / ALTMMAP_GROUP_PAGES);

	xas_lock(&xas);
	pages = xa_to_value(xas_load(&xas)) & ~pages;
	xas_store(&xas, xa_mk_value(pages));
	if (!pages)
		xas_init_marks(&xas);
	else if (stuck)
		xas_set_mark(&xas, MARK_STUCK);
	xas_unlock(&xas);
}

/* Remove the pages of a range that has been emptied, and free the words that this leaves empty. */
void altmmap_unprotected_forget(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	unsigned long index, pages;
	pgoff_t group;
	void *entry;

	xa_for_each_range(&obj->unprotected, index, entry, start / ALTMMAP_GROUP_PAGES,
			  (end - 1) / ALTMMAP_GROUP_PAGES) {
		group = index * ALTMMAP_GROUP_PAGES;
		pages = altmmap_group_mask(group, start, end);
		if (xa_to_value(entry) & ~pages)
			altmmap_unprotected_remove(obj, group, pages, false);
		else
			xa_erase(&obj->unprotected, index);
		cond_resched();
	}
}
