/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_FOLIOS_H
#define ALTMMAP_FOLIOS_H

#include "store/object.h"

/* Not movable: these folios are on no LRU list, so nothing could migrate them. */
#define ALTMMAP_GFP		(GFP_HIGHUSER | __GFP_ZERO | __GFP_ACCOUNT)
/* For what is nice to have, and not worth an OOM kill. */
#define ALTMMAP_GFP_TRY		(ALTMMAP_GFP | __GFP_NORETRY | __GFP_NOWARN)

#define ALTMMAP_HUGE_ORDER	(PMD_SHIFT - PAGE_SHIFT)
#define ALTMMAP_HUGE_PAGES	(1UL << ALTMMAP_HUGE_ORDER)

/* Written since the last barrier, or written before it and still pinned. */
#define ALTMMAP_MARK_OPEN	XA_MARK_0
/* Backed objects: differs from the file and is in no commit yet. */
#define ALTMMAP_MARK_DIRTY	XA_MARK_1
/* Backed objects: can be loaded again, and so evicted. */
#define ALTMMAP_MARK_CLEAN	XA_MARK_2
/* Other objects: allocated by an operation that may yet fail and take it back. */
#define ALTMMAP_MARK_FRESH	XA_MARK_2

struct folio *altmmap_store_get(struct altmmap_object *obj, pgoff_t index);
struct folio *altmmap_store_lock(struct altmmap_object *obj, pgoff_t index);
struct folio *altmmap_store_find(struct altmmap_object *obj, pgoff_t start, pgoff_t end,
				 xa_mark_t filter);
struct folio *altmmap_store_next(struct altmmap_object *obj, pgoff_t *index, pgoff_t end,
				 xa_mark_t filter);
unsigned int altmmap_store_run(struct altmmap_object *obj, pgoff_t *index, pgoff_t end,
			       struct page **pages, unsigned int max);
pgoff_t altmmap_store_first(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
unsigned long altmmap_store_behind(struct altmmap_object *obj, pgoff_t index, unsigned long max);

int altmmap_store_add(struct altmmap_object *obj, pgoff_t index, struct folio **folios,
		      unsigned int nr);
void altmmap_store_remove(struct altmmap_object *obj, struct folio *folio);
bool altmmap_store_remove_unused(struct altmmap_object *obj, struct folio *folio);
void altmmap_store_remove_range(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
void altmmap_store_unmap(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
void altmmap_folio_zero(struct folio *folio, loff_t from, loff_t to);
void altmmap_store_dirty(struct altmmap_object *obj, struct folio *folio);
unsigned int altmmap_store_take_open(struct altmmap_object *obj, pgoff_t *index, pgoff_t end,
				     struct folio **folios, unsigned int max);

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

/* The first page of a range in @folio that memory has failed under, or @end. */
static inline pgoff_t altmmap_first_poisoned(struct folio *folio, pgoff_t start, pgoff_t end)
{
	while (start < end && !PageHWPoison(folio_file_page(folio, start)))
		start++;
	return start;
}

static inline bool altmmap_poisoned(struct folio *folio, pgoff_t index)
{
	return PageHWPoison(folio_file_page(folio, index));
}

/* How many of @length bytes from @pos on lie in @folio, before any poisoned page. */
static inline size_t altmmap_folio_usable(struct folio *folio, loff_t pos, size_t length)
{
	pgoff_t end = min(altmmap_pages(pos + length), folio_next_index(folio));

	end = altmmap_first_poisoned(folio, pos >> PAGE_SHIFT, end);
	return clamp_t(loff_t, altmmap_bytes(end) - pos, 0, length);
}

/* The kernel is 64-bit, so every folio has an address. */
static inline void *altmmap_folio_byte(struct folio *folio, loff_t pos)
{
	return folio_address(folio) + offset_in_folio(folio, pos);
}

#endif
