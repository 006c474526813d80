/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_WARM_H
#define ALTMMAP_WARM_H

#include "share/table.h"

/**
 * struct altmmap_warm_page - a page that was unprotected when a rollback began
 * @index: which
 * @left: further rollbacks that it stays unprotected for, unless seen to be written
 * @own: during the rollback its folio, with a reference; NULL if it is restored the long way
 * @saved: likewise the folio that it is restored from; NULL for zeroes
 */
struct altmmap_warm_page {
	pgoff_t index;
	unsigned int left;
	struct folio *own, *saved;
};

/**
 * struct altmmap_warm - those of an object, under its exclusive barrier
 * @pages: in order
 * @nr: how many
 * @room: how many fit
 * @complete: during a rollback: no other page differs
 * @cooled: likewise: some of @pages have been write-protected
 * @table: what the last rollback went to; only compared
 * @reports: the object's count after that
 */
struct altmmap_warm {
	struct altmmap_warm_page *pages;
	unsigned long nr, room;
	bool complete, cooled;
	struct altmmap_table *table;
	unsigned long reports;
};

int altmmap_warm_begin(struct altmmap_object *obj, struct altmmap_table *table, bool idle);
void altmmap_warm_end(struct altmmap_object *obj, bool restore);
void altmmap_warm_note(struct altmmap_object *obj, struct altmmap_table *table);
void altmmap_warm_forget(struct altmmap_warm *warm);

/* Will altmmap_warm_end() restore the page at @index? *@at starts at 0, and @index only grows. */
static inline bool altmmap_warm_covers(const struct altmmap_warm *warm, unsigned long *at, pgoff_t index)
{
	while (*at < warm->nr && warm->pages[*at].index < index)
		++*at;
	return *at < warm->nr && warm->pages[*at].index == index && warm->pages[*at].own;
}

#endif
