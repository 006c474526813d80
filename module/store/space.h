/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_SPACE_H
#define ALTMMAP_SPACE_H

#include "store/object.h"

/* For folios in a page cache, which the kernel can move and which adding charges. */
#define ALTMMAP_GFP		(GFP_HIGHUSER_MOVABLE | __GFP_ZERO)
/* For what is nice to have, and not worth an OOM kill. */
#define ALTMMAP_GFP_TRY		(ALTMMAP_GFP | __GFP_NORETRY | __GFP_NOWARN)
/* For a little memory where there is no way back. A full cgroup is overdrawn, and nobody killed. */
#define ALTMMAP_GFP_MUST	(GFP_KERNEL_ACCOUNT | __GFP_NOFAIL | __GFP_NORETRY)

#define ALTMMAP_HUGE_ORDER	(PMD_SHIFT - PAGE_SHIFT)
#define ALTMMAP_HUGE_PAGES	(1UL << ALTMMAP_HUGE_ORDER)
/* xas_split_alloc() cannot split the 512 MiB that a PMD maps with 64 KiB base pages. */
#define ALTMMAP_HAS_HUGE	(IS_ENABLED(CONFIG_TRANSPARENT_HUGEPAGE) && \
				 ALTMMAP_HUGE_ORDER < 2 * XA_CHUNK_SHIFT)
/* The folios that a sequential run gets. Unlike a huge one, their pages change one by one. */
#define ALTMMAP_RUN_ORDER	4
#define ALTMMAP_RUN_PAGES	(1UL << ALTMMAP_RUN_ORDER)

void altmmap_space_init(struct address_space *space, struct inode *host,
			const struct address_space_operations *aops);

struct folio *altmmap_space_get(struct address_space *space, pgoff_t index);
struct folio *altmmap_space_lock(struct address_space *space, pgoff_t index);
struct folio *altmmap_space_find(struct address_space *space, pgoff_t start, pgoff_t end,
				 xa_mark_t filter);
struct folio *altmmap_space_next(struct address_space *space, pgoff_t *index, pgoff_t end,
				 xa_mark_t filter);
pgoff_t altmmap_space_first(struct address_space *space, pgoff_t start, pgoff_t end);

int altmmap_space_add(struct address_space *space, struct folio *folio, pgoff_t index, gfp_t gfp);
void altmmap_space_remove(struct folio *folio);
int altmmap_space_enter(struct address_space *space, struct folio *folio);
void altmmap_space_leave(struct address_space *space, struct folio *folio);
void altmmap_space_replace(struct folio *folio, bool split);

void altmmap_folio_copy(struct folio *to, struct folio *from, pgoff_t index);
void altmmap_folio_zero(struct folio *folio, loff_t from, loff_t to);

/* Take a reference to what an RCU lookup found. False if the folio has left meanwhile. */
static __always_inline bool altmmap_space_hold(struct xa_state *xas, struct folio *folio)
{
	if (xas_retry(xas, folio) || !folio_try_get(folio))
		return false;
	if (likely(folio == xas_reload(xas)))
		return true;
	folio_put(folio);
	return false;
}

/*
 * altmmap_space_get() for one of a series of lookups within one rcu_read_lock(). @xas starts
 * out with no array, and spares the descent where the last lookup ended in the right node.
 */
static __always_inline struct folio *altmmap_space_get_near(struct xa_state *xas,
							    struct address_space *space, pgoff_t index)
{
	struct folio *folio = NULL;

	if (xas->xa == &space->i_pages && (xas->xa_index ^ index) < XA_CHUNK_SIZE && xas_is_node(xas)) {
		xas_advance(xas, index);
		folio = xas_reload(xas);
	}
	/* A slot that is changing may hold anything, which only a descent can make sense of. */
	while (!folio || xa_is_internal(folio) || !altmmap_space_hold(xas, folio)) {
		xas->xa = &space->i_pages;
		xas_set(xas, index);
		folio = xas_load(xas);
		if (!folio)
			break;
	}
	return folio;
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

/* Visit the folios that reach into a range, locked. One who breaks out releases @folio. */
#define altmmap_for_each_folio(folio, space, index, end)				\
	for (; (folio = altmmap_space_next(space, &(index), end, XA_PRESENT));		\
	     altmmap_folio_release(folio))

/*
 * A blank folio is a base page that a load found as a hole. It is clean, so that a memory
 * failure under it signals nobody, and has private data, so that eviction has to ask us.
 * Migration carries that over only if it is not NULL.
 */
static inline void altmmap_folio_set_blank(struct folio *folio)
{
	folio_attach_private(folio, folio->mapping);
	folio_clear_dirty(folio);
}

/*
 * @folio may get contents. The caller keeps eviction off, by the folio's lock or by a reference.
 * A PTE that was written through dirties a folio by itself.
 */
static inline void altmmap_folio_unblank(struct folio *folio)
{
	if (unlikely(!folio_test_dirty(folio)))
		folio_set_dirty(folio);
}

static inline bool altmmap_folio_huge(struct folio *folio)
{
	return folio_order(folio) == ALTMMAP_HUGE_ORDER;
}

static inline bool altmmap_folio_within(struct folio *folio, pgoff_t start, pgoff_t end)
{
	return folio->index >= start && folio_next_index(folio) <= end;
}

/* Has memory failed under this page of the locked @folio, or under one that it stands in for? */
static inline bool altmmap_poisoned(struct folio *folio, pgoff_t index)
{
	return PageHWPoison(folio_file_page(folio, index)) || !folio_test_uptodate(folio);
}

/* Is no page of @folio poisoned? */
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

/* Is this page of the locked @folio as good as a hole? */
static inline bool altmmap_page_is_zero(struct folio *folio, pgoff_t index)
{
	return !altmmap_poisoned(folio, index) &&
	       !memchr_inv(altmmap_folio_byte(folio, altmmap_bytes(index)), 0, PAGE_SIZE);
}

#endif
