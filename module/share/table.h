/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_TABLE_H
#define ALTMMAP_TABLE_H

#include "share/pool.h"
#include "share/shelf.h"

struct altmmap_tnode;

/**
 * struct altmmap_table - where each page of an object is, or was at some instant
 * @root: under the pool's edit lock; lookups need only RCU
 * @version: moves whenever a node leaves the table
 * @pool: with a reference; NULL until the table is in use
 * @quota: that of the object that it is for
 * @family: a ring of the tables that may share nodes with it; the pool's family lock
 * @obj: the object whose present state it is, or NULL for a checkpoint; likewise
 * @mapped: @obj has had a fault on a page that it borrows
 * @size: for a checkpoint, the object's at the time
 */
struct altmmap_table {
	struct altmmap_tnode *root;
	unsigned long version;
	struct altmmap_pool *pool;
	struct altmmap_quota *quota;
	struct list_head family;
	struct altmmap_object *obj;
	bool mapped;
	loff_t size;
};

/**
 * struct altmmap_place - what a table says of a page
 * @home: the address_space that has the page unless it is a hole, or NULL. Under RCU.
 * @end: the same goes for the pages up to here
 * @shared: another table has the same leaf
 * @leaf: that leaf, or NULL
 * @version: the table's
 */
struct altmmap_place {
	struct address_space *home;
	pgoff_t end;
	bool shared;
	struct altmmap_tnode *leaf;
	unsigned long version;
};

struct altmmap_place altmmap_table_find(struct altmmap_table *table, pgoff_t index);
bool altmmap_place_holds(struct altmmap_table *table, const struct altmmap_place *place);
pgoff_t altmmap_home_next_data(struct address_space *home, pgoff_t index, pgoff_t end);

#define ALTMMAP_DIFF_BATCH 16

/**
 * struct altmmap_diff - a walk over the ranges for which two tables have different leaves
 * @a: one table
 * @b: the other
 * @index: the walk has looked at all before this
 * @end: where it ends
 * @nr: how many of @found are valid
 * @at: the first of those that the caller has not passed yet
 * @found: ranges are found some at a time, as each search starts from the roots
 *
 * A walk costs nothing for what the tables share. Neither may be edited ahead of it.
 */
struct altmmap_diff {
	struct altmmap_table *a, *b;
	pgoff_t index, end;
	unsigned int nr, at;
	struct {
		pgoff_t start, end;
	} found[ALTMMAP_DIFF_BATCH];
};

bool altmmap_diff_next(struct altmmap_diff *diff, pgoff_t *start, pgoff_t *end);

/* altmmap_table_find() for a caller that only compares @home, or that keeps it in being. */
static inline struct altmmap_place altmmap_table_look(struct altmmap_table *table, pgoff_t index)
{
	struct altmmap_place place;

	rcu_read_lock();
	place = altmmap_table_find(table, index);
	rcu_read_unlock();
	return place;
}

/* Some changes to one table, under the pool's edit lock. None of them can fail. */
struct altmmap_edit {
	struct altmmap_table *table;
	long bytes[2];				/* for the pool's quota, and its readers' */
	struct altmmap_tnode *dead, **last_dead;	/* leaves that had pages on shelves */
};

void altmmap_edit_begin(struct altmmap_edit *edit, struct altmmap_table *table);
void altmmap_edit_assign(struct altmmap_edit *edit, pgoff_t start, pgoff_t end,
			 struct address_space *home);
void altmmap_edit_reset(struct altmmap_edit *edit, struct address_space *home);
void altmmap_edit_redirect(struct altmmap_edit *edit, pgoff_t start, pgoff_t end,
			   struct altmmap_shelf *to);
void altmmap_edit_graft(struct altmmap_edit *edit, struct altmmap_table *from, pgoff_t start,
			pgoff_t end);
void altmmap_edit_rejoin(struct altmmap_edit *edit, struct altmmap_table *from);
void altmmap_edit_unlock(struct altmmap_edit *edit);
struct altmmap_shelf *altmmap_edit_reap(struct altmmap_edit *edit, pgoff_t *start, pgoff_t *end);

int altmmap_table_init(void);
void altmmap_table_exit(void);

static inline bool altmmap_table_is_readers(const struct altmmap_table *table)
{
	return table->quota == &table->pool->readers;
}

#endif
