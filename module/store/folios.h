/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_FOLIOS_H
#define ALTMMAP_FOLIOS_H

#include "store/sharing.h"
#include "store/space.h"

/*
 * Marks are the page cache's tags, which are free as nothing is written back from here.
 * This one is for a folio that its operation may yet take back. A cache does without it,
 * and leaves all tags to its source.
 */
#define ALTMMAP_MARK_FRESH	PAGECACHE_TAG_TOWRITE

unsigned long altmmap_store_behind(struct altmmap_object *obj, pgoff_t index, unsigned long max);
unsigned long altmmap_store_count_huge(struct altmmap_object *obj);
pgoff_t altmmap_next_data(struct altmmap_object *obj, pgoff_t index, pgoff_t end);

int altmmap_store_add(struct altmmap_object *obj, struct folio *folio, pgoff_t index, gfp_t gfp,
		      xa_mark_t mark, unsigned long slack);
void altmmap_store_count(struct altmmap_object *obj, long nr);
void altmmap_store_revoke(struct altmmap_object *obj, struct folio *folio);
bool altmmap_store_split(struct altmmap_object *obj, struct folio *folio);
void altmmap_store_remove(struct altmmap_object *obj, struct folio *folio);
void altmmap_store_remove_range(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
void altmmap_store_keep_whole(struct altmmap_object *obj, struct folio *folio);
void altmmap_store_mark(struct altmmap_object *obj, pgoff_t index, xa_mark_t mark, bool set);
void altmmap_store_unmap(struct altmmap_object *obj, pgoff_t start, pgoff_t end);

static inline struct folio *altmmap_store_get(struct altmmap_object *obj, pgoff_t index)
{
	return altmmap_space_get(&obj->mapping, index);
}

static inline struct folio *altmmap_store_lock(struct altmmap_object *obj, pgoff_t index)
{
	return altmmap_space_lock(&obj->mapping, index);
}

static inline struct folio *altmmap_store_next(struct altmmap_object *obj, pgoff_t *index,
					       pgoff_t end, xa_mark_t filter)
{
	return altmmap_space_next(&obj->mapping, index, end, filter);
}

static inline pgoff_t altmmap_store_first(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	return altmmap_space_first(&obj->mapping, start, end);
}

static inline bool altmmap_store_has(struct altmmap_object *obj, pgoff_t index)
{
	return xa_load(&obj->mapping.i_pages, index);
}

static inline bool altmmap_store_marked(struct altmmap_object *obj, pgoff_t index, xa_mark_t mark)
{
	return mapping_tagged(&obj->mapping, mark) && xa_get_mark(&obj->mapping.i_pages, index, mark);
}

#endif
