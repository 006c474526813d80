/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_UNPROTECTED_H
#define ALTMMAP_UNPROTECTED_H

#include "store/object.h"

#define ALTMMAP_GROUP_PAGES 32UL
#define ALTMMAP_GROUP_ALL GENMASK(ALTMMAP_GROUP_PAGES - 1, 0)
#define ALTMMAP_UNPROTECTED_BATCH 16

/* The unprotected pages among some neighbours. */
struct altmmap_group {
	pgoff_t start;
	unsigned long pages;		/* a bit for each, from @start on */
	bool exposed;			/* a mapping may write to some, or have pinned them for it */
	bool stuck;			/* a barrier has waited for their holder in vain */
};

int altmmap_unprotected_add(struct altmmap_object *obj, pgoff_t start, pgoff_t end, bool exposed);
bool altmmap_unprotected_test(struct altmmap_object *obj, pgoff_t index);
bool altmmap_unprotected_all(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
bool altmmap_unprotected_exposed(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
pgoff_t altmmap_unprotected_first(struct altmmap_object *obj, pgoff_t index);
bool altmmap_unprotected_next(struct altmmap_object *obj, pgoff_t *index, pgoff_t end,
			      struct altmmap_group *group);
unsigned int altmmap_unprotected_gather(struct altmmap_object *obj, pgoff_t *index,
					struct altmmap_group groups[ALTMMAP_UNPROTECTED_BATCH]);
void altmmap_unprotected_remove(struct altmmap_object *obj, pgoff_t start, unsigned long pages,
				bool stuck);
void altmmap_unprotected_forget(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
bool altmmap_unprotected_any(struct altmmap_object *obj);

/* The bits of the group at @group for those of its pages that lie in a range. */
static inline unsigned long altmmap_group_mask(pgoff_t group, pgoff_t start, pgoff_t end)
{
	return GENMASK(min(end - group, ALTMMAP_GROUP_PAGES) - 1, max(start, group) - group);
}

#endif
