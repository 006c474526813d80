/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_SHELF_H
#define ALTMMAP_SHELF_H

#include "store/aops.h"

/**
 * struct altmmap_shelf - pages that tables still name, but that no object has any more
 * @space: the folios, each at the index that it had in its object. They never change.
 * @quota: what they are charged to, besides max_memory; or NULL
 * @overdraw: a copy is charged to @quota even if that has no room
 * @refs: one for each leaf that points here, and one while a lender is filling it
 * @rcu: lookups and futexes get here under RCU alone
 */
struct altmmap_shelf {
	struct address_space space;
	struct altmmap_quota *quota;
	bool overdraw;
	refcount_t refs;
	struct rcu_head rcu;
};

extern struct inode *altmmap_foster;

struct altmmap_shelf *altmmap_shelf_new(struct altmmap_quota *quota);
void altmmap_shelf_put(struct altmmap_shelf *shelf);
int altmmap_shelf_copy(struct altmmap_shelf *shelf, struct folio *from, pgoff_t index,
		       unsigned long slack);
void altmmap_shelf_remove(struct altmmap_shelf *shelf, struct folio *folio);
void altmmap_shelf_clear(struct altmmap_shelf *shelf, pgoff_t start, pgoff_t end);

static inline struct altmmap_shelf *altmmap_shelf_get(struct altmmap_shelf *shelf)
{
	refcount_inc(&shelf->refs);
	return shelf;
}

/* The shelf whose address_space this is, or NULL. */
static inline struct altmmap_shelf *altmmap_space_shelf(struct address_space *space)
{
	return space && space->a_ops == &altmmap_plain_aops ?
	       container_of(space, struct altmmap_shelf, space) : NULL;
}

#endif
