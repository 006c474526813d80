/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_FOLIOS_H
#define ALTMMAP_FOLIOS_H

#include "store/object.h"

/* For the folios of the store, which the kernel can move and which adding charges. */
#define ALTMMAP_GFP		(GFP_HIGHUSER_MOVABLE | __GFP_ZERO)
/* For what is nice to have, and not worth an OOM kill. */
#define ALTMMAP_GFP_TRY		(ALTMMAP_GFP | __GFP_NORETRY | __GFP_NOWARN)
/* For pages that are in no page cache, so that nothing could move them. */
#define ALTMMAP_GFP_LOOSE	(GFP_HIGHUSER | __GFP_ACCOUNT)

#define ALTMMAP_HUGE_ORDER	(PMD_SHIFT - PAGE_SHIFT)
#define ALTMMAP_HUGE_PAGES	(1UL << ALTMMAP_HUGE_ORDER)
/* The folios that a sequential run gets. Unlike a huge one, their pages change one by one. */
#define ALTMMAP_RUN_ORDER	4
#define ALTMMAP_RUN_PAGES	(1UL << ALTMMAP_RUN_ORDER)

/*
 * The marks are the page cache's tags. Nothing is written back from here, which
 * leaves one reader: cachestat(2) counts the first two. A cache has neither
 * of these, and leaves all three to its source.
 */
#define ALTMMAP_MARK_AHEAD	PAGECACHE_TAG_DIRTY	/* may never have been touched */
#define ALTMMAP_MARK_FRESH	PAGECACHE_TAG_TOWRITE	/* its operation may yet take it back */

void altmmap_store_init(struct altmmap_object *obj);

struct folio *altmmap_store_get(struct altmmap_object *obj, pgoff_t index);
struct folio *altmmap_store_lock(struct altmmap_object *obj, pgoff_t index);
struct folio *altmmap_store_find(struct altmmap_object *obj, pgoff_t start, pgoff_t end,
				 xa_mark_t filter);
struct folio *altmmap_store_next(struct altmmap_object *obj, pgoff_t *index, pgoff_t end,
				 xa_mark_t filter);
pgoff_t altmmap_store_first(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
unsigned long altmmap_store_behind(struct altmmap_object *obj, pgoff_t index, unsigned long max);
unsigned long altmmap_store_count_huge(struct altmmap_object *obj);

int altmmap_store_add(struct altmmap_object *obj, struct folio *folio, pgoff_t index, gfp_t gfp,
		      xa_mark_t mark);
void altmmap_store_replace(struct altmmap_object *obj, struct folio *folio, struct folio *twin);
void altmmap_store_remove(struct altmmap_object *obj, struct folio *folio);
void altmmap_store_remove_range(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
void altmmap_store_keep_whole(struct altmmap_object *obj, struct folio *folio);
void altmmap_store_recount(struct altmmap_object *obj);
void altmmap_store_mark(struct altmmap_object *obj, pgoff_t index, xa_mark_t mark, bool set);
void altmmap_store_unmap(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
void altmmap_folio_zero(struct folio *folio, loff_t from, loff_t to);

static inline bool altmmap_store_has(struct altmmap_object *obj, pgoff_t index)
{
	return xa_load(&obj->mapping.i_pages, index);
}

static inline bool altmmap_store_marked(struct altmmap_object *obj, pgoff_t index, xa_mark_t mark)
{
	return mapping_tagged(&obj->mapping, mark) && xa_get_mark(&obj->mapping.i_pages, index, mark);
}

/* For the hot paths: folio_lock() offers to reschedule even when the lock is free. */
static inline void altmmap_folio_lock(struct folio *folio)
{
	if (!folio_trylock(folio))
		folio_lock(folio);
}

static inline void altmmap_folio_release(struct folio *folio)
{
	folio_unlock(folio);
	folio_put(folio);
}

static inline bool altmmap_folio_huge(struct folio *folio)
{
	return folio_order(folio) == ALTMMAP_HUGE_ORDER;
}

/* Has memory failed under this page of the locked @folio, or under one that it stands in for? */
static inline bool altmmap_poisoned(struct folio *folio, pgoff_t index)
{
	return PageHWPoison(folio_file_page(folio, index)) || !folio_test_uptodate(folio);
}

/* Is that so of none of its pages? */
static inline bool altmmap_folio_sound(struct folio *folio)
{
	return folio_test_uptodate(folio) && !folio_test_hwpoison(folio) &&
	       !(folio_test_large(folio) && folio_test_has_hwpoisoned(folio));
}

/* How many of @length bytes from @pos on lie in the up-to-date @folio, before any poisoned page. */
static inline size_t altmmap_folio_usable(struct folio *folio, loff_t pos, size_t length)
{
	pgoff_t end = min(altmmap_pages(pos + length), folio_next_index(folio));
	pgoff_t index = pos >> PAGE_SHIFT;

	while (index < end && !PageHWPoison(folio_file_page(folio, index)))
		index++;
	return clamp_t(loff_t, altmmap_bytes(index) - pos, 0, length);
}

/* The kernel is 64-bit, so every folio has an address. */
static inline void *altmmap_folio_byte(struct folio *folio, loff_t pos)
{
	return folio_address(folio) + offset_in_folio(folio, pos);
}

#endif
