/* SPDX-License-Identifier: GPL-2.0 */
/* All that the store knows of sharing pages with snapshots, clones and the like. */
#ifndef ALTMMAP_SHARING_H
#define ALTMMAP_SHARING_H

#include "store/object.h"

enum altmmap_use {
	ALTMMAP_TO_COPY,
	ALTMMAP_TO_READ,	/* the lender's barrier must not take the caller for I/O */
	ALTMMAP_TO_MAP,		/* read-only; a hole gives a folio of zeroes */
};

#define ALTMMAP_BORROW_BATCH 128

/* Pages in a row, with their folios locked. Only the first @usable of them may be mapped. */
struct altmmap_borrowed {
	unsigned int nr, usable;
	struct page *pages[ALTMMAP_BORROW_BATCH];
};

/**
 * struct altmmap_sharing_ops - for an object that shares pages, or once did
 * @borrow: the folio that holds a page for which altmmap_borrows() is true, locked and with
 *	a reference. It is only to be read, unless it is the object's own by now. Or else NULL
 *	for a hole, -ENODATA to ask for @load, or -ENOMEM.
 * @peek: @borrow for a caller that has no barrier, and has locked the object's own folio
 * @gather: @borrow for mapping as many pages from @index on as are easy to get, perhaps none
 * @load: wait until a page can be borrowed, or at least try. Not under the shared barrier.
 * @next: the first page of a range that is borrowed and may hold data, or @end
 * @last_user: would a borrowed page be freed if the object wrote to it?
 * @added: the object has just added @folio, still locked, in place of a hole or of the
 *	borrowed and locked @from
 * @unmap: take all borrowed pages of a range out of the mappings, faults under way included. Under
 *	the exclusive barrier.
 * @is_private: may the resident pages of a range change without @change?
 * @withdraw: take the object's locked @folio out of the mappings of all that borrow it.
 *	This needs no barrier, and may be called in reclaim.
 * @change: pages of the locked @folio are about to change, so save them for those who share
 *	them. -EAGAIN if that is done, but another folio has taken the place of @folio.
 *	@slack is that of altmmap_quota_charge().
 * @prepare: the part of @change that can fail. Under the exclusive barrier.
 * @settle: keep what has been prepared, or give it back
 * @discard: whole folios and holes are about to be removed, so hand over those that are
 *	shared, and stop borrowing there. This needs no room. Under the exclusive barrier.
 *
 * Unless noted, the caller holds the barrier.
 */
struct altmmap_sharing_ops {
	struct folio *(*borrow)(struct altmmap_object *obj, pgoff_t index, enum altmmap_use use);
	struct folio *(*peek)(struct altmmap_object *obj, pgoff_t index);
	void (*gather)(struct altmmap_object *obj, pgoff_t index, pgoff_t end,
		       struct altmmap_borrowed *batch);
	int (*load)(struct altmmap_object *obj, pgoff_t index);
	pgoff_t (*next)(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
	bool (*last_user)(struct altmmap_object *obj, pgoff_t index);
	void (*added)(struct altmmap_object *obj, struct folio *folio, struct folio *from);
	void (*unmap)(struct altmmap_object *obj, pgoff_t start, pgoff_t end);

	bool (*is_private)(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
	void (*withdraw)(struct altmmap_object *obj, struct folio *folio);
	int (*change)(struct altmmap_object *obj, struct folio *folio, pgoff_t start, pgoff_t end,
		      unsigned long slack);
	int (*prepare)(struct altmmap_object *obj, struct folio *folio, pgoff_t start, pgoff_t end,
		       unsigned long slack);
	void (*settle)(struct altmmap_object *obj, bool keep);
	void (*discard)(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
};

/*
 * Is the page at @index, if it is not resident, for @obj->sharing to find? Only a hint
 * without the barrier.
 */
static inline bool altmmap_borrows(const struct altmmap_object *obj, pgoff_t index)
{
	return index < smp_load_acquire(&obj->borrowed); /* Is set after ->sharing. */
}

/* May a borrower have @folio mapped, or hold it? Then it is write-protected. Under its lock. */
static inline bool altmmap_folio_lent(struct folio *folio)
{
	return folio_test_mappedtodisk(folio);
}

#endif
