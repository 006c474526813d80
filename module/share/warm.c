// SPDX-License-Identifier: GPL-2.0
/*
 * Warm pages: those that are unprotected when a rollback begins. An unprotected page is shared
 * with nobody, so it takes no more than a copy to restore. Often they are all that differs.
 *
 * A program that is reset again and again writes much the same pages each time. If it is idle
 * during the rollback, the warm pages can stay unprotected, and their saved copies on the
 * shelf. The next round then costs no fault. A store that does come during the copy harms
 * nothing but its own page.
 *
 * Nothing tells whether an unprotected page has been written, so now and then it is compared
 * with its copy. One that was the same some times in a row is protected, and shared again.
 */

#include <linux/highmem.h>
#include <linux/slab.h>

#include "share/member.h"
#include "share/warm.h"
#include "store/barrier.h"
#include "store/folios.h"
#include "store/unprotected.h"

/* A page is compared in its last few rollbacks. A new one has only the next to prove itself in. */
#define LEFT_NEW	1
#define LEFT_COMPARED	4
#define LEFT_WRITTEN	16
#define WARM_BATCH	64UL
#define WARM_GFP	(GFP_KERNEL_ACCOUNT | __GFP_NORETRY | __GFP_NOWARN)

static __always_inline void page_put(struct altmmap_warm_page *page)
{
	if (page->own)
		folio_put(page->own);
	if (page->saved)
		folio_put(page->saved);
	page->own = NULL;
	page->saved = NULL;
}

/*
 * Get both folios of an unprotected page, if it takes no more than a copy to restore. They need
 * no lock: the barrier keeps them in place, and the references keep them from moving. But a
 * migration that has the lock already may have copied the old bytes, and outlast our reference.
 */
static __always_inline bool page_get(struct altmmap_object *obj, struct altmmap_table *table,
				     struct altmmap_warm_page *page, struct xa_state *in_own,
				     struct xa_state *in_shelf)
	__must_hold(RCU)
{
	struct address_space *home = altmmap_table_find(table, page->index).home;
	struct folio *own = NULL, *saved = NULL;

	if (altmmap_space_shelf(home))
		saved = altmmap_space_get_near(in_shelf, home, page->index);
	if (saved ? altmmap_folio_sound(saved) : !home)
		own = altmmap_space_get_near(in_own, &obj->mapping, page->index);
	page->own = own;
	page->saved = saved;

	if (own && !folio_test_locked(own) && altmmap_folio_sound(own) && READ_ONCE(own->mapping) &&
	    !altmmap_folio_lent(own))
		return true;
	page_put(page);
	return false;
}

/* page_get() for a few pages, in order. Returns whether it got all. */
static bool pages_get(struct altmmap_object *obj, struct altmmap_table *table,
		      struct altmmap_warm_page *page, unsigned int nr)
{
	XA_STATE(in_own, NULL, 0);
	XA_STATE(in_shelf, NULL, 0);
	pgoff_t end = altmmap_end(obj);
	bool all = true;

	rcu_read_lock();
	for (; nr && page->index < end; nr--, page++)
		all &= page_get(obj, table, page, &in_own, &in_shelf);
	rcu_read_unlock();
	return all;
}

static __always_inline void *page_bytes(struct folio *folio, pgoff_t index)
{
	return page_address(folio ? folio_page(folio, index - folio->index) : ZERO_PAGE(0));
}

/* memcmp() takes twice as long. */
static bool bytes_differ(const u64 *a, const u64 *b)
{
	const u64 *end = a + PAGE_SIZE / sizeof(*a);

	for (; a < end; a += 8, b += 8)
		if ((a[0] ^ b[0]) | (a[1] ^ b[1]) | (a[2] ^ b[2]) | (a[3] ^ b[3]) |
		    (a[4] ^ b[4]) | (a[5] ^ b[5]) | (a[6] ^ b[6]) | (a[7] ^ b[7]))
			return true;
	return false;
}

static bool page_differs(struct altmmap_object *obj, struct altmmap_table *table, pgoff_t index)
{
	struct altmmap_warm_page page = { index };
	bool differs;

	pages_get(obj, table, &page, 1);
	differs = page.own && bytes_differ(page_bytes(page.own, index), page_bytes(page.saved, index));
	page_put(&page);
	return differs;
}

/* What is left to the page @known after this rollback. */
static unsigned int page_age(struct altmmap_object *obj, struct altmmap_table *table,
			     const struct altmmap_warm_page *known)
{
	if (known->left <= LEFT_COMPARED && page_differs(obj, table, known->index))
		return LEFT_WRITTEN;
	return known->left - 1;
}

static bool warm_add(struct altmmap_warm *warm, pgoff_t index, unsigned int left)
{
	struct altmmap_warm_page *pages;

	if (unlikely(warm->nr == warm->room)) {
		if (warm->room >= ALTMMAP_MAX_IDLE_PAGES)
			return false;
		warm->room = min(2 * warm->room ?: 16, (unsigned long)ALTMMAP_MAX_IDLE_PAGES);
		pages = kvmalloc_array(warm->room, sizeof(*pages), WARM_GFP);
		if (!pages)
			return false;
		if (warm->nr)
			memcpy(pages, warm->pages, warm->nr * sizeof(*pages));
		kvfree(warm->pages);
		warm->pages = pages;
	}
	warm->pages[warm->nr++] = (struct altmmap_warm_page) { index, left };
	return true;
}

/*
 * List the unprotected pages in @warm, as they follow from @old. False if there is no room for
 * that.
 */
static bool warm_list(struct altmmap_object *obj, struct altmmap_table *table, struct altmmap_warm *warm,
		      const struct altmmap_warm *old, bool idle)
{
	struct altmmap_group groups[ALTMMAP_UNPROTECTED_BATCH], *group;
	const struct altmmap_warm_page *known = old->pages, *end = known + old->nr;
	unsigned int nr, left;
	pgoff_t next = 0, index;

	while ((nr = altmmap_unprotected_gather(obj, &next, groups))) {
		for (group = groups; group < groups + nr; group += !group->pages) {
			index = group->start + __ffs(group->pages);
			group->pages &= group->pages - 1;
			while (known < end && known->index < index)
				known++;
			if (idle && known < end && known->index == index && known->left)
				left = page_age(obj, table, known++);
			else
				left = idle ? LEFT_NEW : 0;
			if (!warm_add(warm, index, left))
				return false;
		}
	}
	return true;
}

/* A huge folio is protected whole or not at all, so its pages age together. */
static void warm_age_together(struct altmmap_warm *warm)
{
	unsigned long first, end;
	unsigned int left;

	for (first = 0; first < warm->nr;) {
		for (end = first, left = 0; end < warm->nr &&
		     (warm->pages[end].index ^ warm->pages[first].index) < ALTMMAP_HUGE_PAGES; end++)
			left = max(left, warm->pages[end].left);
		while (first < end)
			warm->pages[first++].left = left;
	}
}

/* Write-protect the pages that have nothing left. */
static int warm_cool(struct altmmap_object *obj, struct altmmap_warm *warm)
{
	struct altmmap_warm_page *page, *first, *end = warm->pages + warm->nr;
	int err = 0;

	for (page = warm->pages; page < end && !err; page++) {
		if (page->left)
			continue;
		for (first = page; page + 1 < end && !page[1].left;)
			page++;
		warm->cooled = true;
		err = altmmap_barrier_protect(obj, first->index, page->index + 1);
	}
	return err;
}

/*
 * The first step of a rollback to @table that keeps the size: write-protect the unprotected
 * pages, or with @idle only those that are out of use. If they cannot be listed, none is warm.
 */
int altmmap_warm_begin(struct altmmap_object *obj, struct altmmap_table *table, bool idle)
{
	struct altmmap_warm *warm = &obj->member->warm, old = *warm;
	unsigned long i;
	bool listed;
	int err;

	*warm = (struct altmmap_warm) { .complete = old.table == table && old.reports == obj->reports };
	warm->pages = old.nr ? kvmalloc_array(old.nr, sizeof(*warm->pages), WARM_GFP) : NULL;
	warm->room = warm->pages ? old.nr : 0;
	listed = warm_list(obj, table, warm, &old, idle);
	altmmap_warm_forget(&old);
	if (!listed) {
		altmmap_warm_forget(warm);
		return altmmap_barrier_protect(obj, 0, ALTMMAP_END);
	}
	if (obj->flags & ALTMMAP_HUGE)
		warm_age_together(warm);
	err = warm_cool(obj, warm);

	/* Not before the protecting is done, which would take these references for I/O's. */
	for (i = 0; i < warm->nr && !err; i += WARM_BATCH) {
		warm->complete &= pages_get(obj, table, warm->pages + i, min(warm->nr - i, WARM_BATCH));
		cond_resched();
	}
	return err;
}

/* Let go of the warm pages, having copied them if @restore. */
void altmmap_warm_end(struct altmmap_object *obj, bool restore)
{
	struct altmmap_warm *warm = &obj->member->warm;
	struct altmmap_warm_page *page = warm->pages;
	unsigned long nr;

	for (nr = warm->nr; nr; nr--, page++) {
		if (restore && page->own) {
			altmmap_folio_unblank(page->own);
			copy_page(page_bytes(page->own, page->index), page_bytes(page->saved, page->index));
			flush_dcache_folio(page->own);
		}
		page_put(page);
		if (!(nr % WARM_BATCH))
			cond_resched();
	}
}

/*
 * A rollback to @table is over. Until the next report, only unprotected pages can come to
 * differ.
 */
void altmmap_warm_note(struct altmmap_object *obj, struct altmmap_table *table)
{
	obj->member->warm.table = table;
	obj->member->warm.reports = obj->reports;
}

void altmmap_warm_forget(struct altmmap_warm *warm)
{
	kvfree(warm->pages);
	*warm = (struct altmmap_warm) {};
}
