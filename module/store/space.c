// SPDX-License-Identifier: GPL-2.0
/*
 * Folios in an address_space of the module's own: finding, adding, moving and removing them.
 *
 * As they are page cache, the kernel can find, count, lock, migrate and split them. It
 * cannot take one away: the mapping is unevictable, and a folio is dirty, with nowhere to
 * be written to, unless it is blank. Lookups are lockless; a locked folio stays as and where it is.
 * A folio that is not up to date stands in for one that memory has failed under.
 */

#include <linux/highmem.h>
#include <linux/slab.h>

#include "store/cgroup.h"
#include "store/space.h"

void altmmap_space_init(struct address_space *space, struct inode *host,
			const struct address_space_operations *aops)
{
	address_space_init_once(space);
	init_rwsem(&space->invalidate_lock);
	space->host = host;
	space->a_ops = aops;
	mapping_set_gfp_mask(space, GFP_HIGHUSER_MOVABLE);
	mapping_set_unevictable(space);
	/*
	 * This bounds only what the kernel would allocate. If it allowed huge folios,
	 * MADV_COLLAPSE would map ours without a fault: past the end, or under a rule.
	 */
	mapping_set_folio_order_range(space, 0, ALTMMAP_RUN_ORDER);
}

static __always_inline struct folio *space_get(struct address_space *space, pgoff_t index)
{
	XA_STATE(xas, NULL, 0);
	struct folio *folio;

	rcu_read_lock();
	folio = altmmap_space_get_near(&xas, space, index);
	rcu_read_unlock();
	return folio;
}

/* Lock a folio that a lookup found. False, having put it, if the lookup is to be repeated. */
static __always_inline bool space_lock(struct address_space *space, struct folio *folio)
{
	altmmap_folio_lock(folio);
	if (likely(folio->mapping == space))
		return true;
	altmmap_folio_release(folio);
	return false;
}

/* The folio at @index, with a reference, or NULL. */
struct folio *altmmap_space_get(struct address_space *space, pgoff_t index)
{
	return space_get(space, index);
}

/* The folio at @index, locked and with a reference, or NULL. */
struct folio *altmmap_space_lock(struct address_space *space, pgoff_t index)
{
	struct folio *folio;

	do
		folio = space_get(space, index);
	while (folio && !space_lock(space, folio));
	return folio;
}

/* The first folio in a range that passes @filter, with a reference, or NULL. */
struct folio *altmmap_space_find(struct address_space *space, pgoff_t start, pgoff_t end,
				 xa_mark_t filter)
{
	XA_STATE(xas, &space->i_pages, start);
	struct folio *folio;

	if (start >= end)
		return NULL;

	rcu_read_lock();
	do {
		xas_set(&xas, start);
		if (filter == XA_PRESENT)
			folio = xas_find(&xas, end - 1);
		else
			folio = xas_find_marked(&xas, end - 1, filter);
	} while (folio && !altmmap_space_hold(&xas, folio));
	rcu_read_unlock();
	return folio;
}

/* As altmmap_space_find(), but locks the folio and moves *@index past it. */
struct folio *altmmap_space_next(struct address_space *space, pgoff_t *index, pgoff_t end,
				 xa_mark_t filter)
{
	struct folio *folio;

	/* On behalf of every walk over folios. */
	cond_resched();
	do
		folio = altmmap_space_find(space, *index, end, filter);
	while (folio && !space_lock(space, folio));

	if (folio)
		*index = folio_next_index(folio);
	return folio;
}

/* The first index of a range that has a folio, or @end. */
pgoff_t altmmap_space_first(struct address_space *space, pgoff_t start, pgoff_t end)
{
	return start < end && xa_find(&space->i_pages, &start, end - 1, XA_PRESENT) ? start : end;
}

/* Add the new @folio, which has its contents, and charge the cgroup. Returns 0 with it locked. */
int altmmap_space_add(struct address_space *space, struct folio *folio, pgoff_t index, gfp_t gfp)
{
	folio_set_dirty(folio);
	return filemap_add_folio(space, folio, index,
				 gfp & (GFP_KERNEL | __GFP_NORETRY | __GFP_NOWARN | __GFP_NOFAIL));
}

/* The caller has @folio locked, out of every mapping, and with a reference of its own. */
void altmmap_space_remove(struct folio *folio)
{
	/* The allocator keeps poison out of use only if it comes as a base page. */
	if (folio_test_large(folio) && folio_test_has_hwpoisoned(folio))
		folio_get(folio);
	/* Whatever its name says, this is how a module truncates one folio. */
	generic_error_remove_folio(folio->mapping, folio);
}

/*
 * Begin to move the locked and unmapped @folio to @space, at the same index. It keeps its
 * place on the LRU and its cgroup, which pays for the new index too. Until
 * altmmap_space_leave(), lookups find it in both spaces and wait for its lock.
 * -EEXIST if another folio is in the way.
 */
int altmmap_space_enter(struct address_space *space, struct folio *folio)
{
	struct mem_cgroup *memcg = altmmap_folio_cgroup(folio), *old = set_active_memcg(memcg);
	XA_STATE_ORDER(xas, &space->i_pages, folio->index, folio_order(folio));

	do {
		xas_lock_irq(&xas);
		if (xas_find_conflict(&xas))
			xas_set_err(&xas, -EEXIST);
		else
			xas_store(&xas, folio);
		if (!xas_error(&xas)) {
			space->nrpages += folio_nr_pages(folio);
			WRITE_ONCE(folio->mapping, space);
		}
		xas_unlock_irq(&xas);
	} while (xas_nomem(&xas, ALTMMAP_GFP_MUST));
	set_active_memcg(old);
	mem_cgroup_put(memcg);
	return xas_error(&xas);
}

/* End the move of @folio, which was in @space. */
void altmmap_space_leave(struct address_space *space, struct folio *folio)
{
	XA_STATE_ORDER(xas, &space->i_pages, folio->index, folio_order(folio));

	xas_lock_irq(&xas);
	xas_store(&xas, NULL);
	xas_init_marks(&xas);
	space->nrpages -= folio_nr_pages(folio);
	xas_unlock_irq(&xas);
}

/* Fill the new folio @to from the page at @index of @from on. Poison makes @to a stand-in. */
void altmmap_folio_copy(struct folio *to, struct folio *from, pgoff_t index)
{
	long i;

	for (i = 0; i < folio_nr_pages(to); i++) {
		if (altmmap_poisoned(from, index + i)) {
			folio_zero_range(to, 0, folio_size(to));
			return;
		}
		copy_highpage(folio_page(to, i), folio_file_page(from, index + i));
	}
	flush_dcache_folio(to);
	__folio_mark_uptodate(to);
}

/* Where twins become page cache before they take their places. The kernel sees it under RCU. */
struct wings {
	struct address_space space;
	struct rcu_head rcu;
};

/* Add locked twins of @folio to @wings: one of @order if that is easy, or else base pages. */
static unsigned int twins_make(struct address_space *wings, struct folio *folio, unsigned int order)
{
	const gfp_t must = GFP_HIGHUSER_MOVABLE | __GFP_NOFAIL;
	struct mem_cgroup *memcg = altmmap_folio_cgroup(folio), *old = set_active_memcg(memcg);
	struct folio *twin = NULL;
	pgoff_t index;

	if (order && altmmap_folio_sound(folio))
		twin = __folio_alloc_node(ALTMMAP_GFP_TRY & ~__GFP_ZERO, order, folio_nid(folio));
	if (!twin)
		order = 0;

	for (index = folio->index; index < folio_next_index(folio); index += 1UL << order) {
		if (!order)
			twin = __folio_alloc_node(must, 0, folio_nid(folio));
		else if (folio_test_private(folio))
			folio_attach_private(twin, folio_get_private(folio));
		altmmap_folio_copy(twin, folio, index);
		/* The cgroup is about to get as much back. */
		altmmap_space_add(wings, twin, index, ALTMMAP_GFP_MUST);
		cond_resched();
	}
	set_active_memcg(old);
	mem_cgroup_put(memcg);
	return order;
}

/**
 * altmmap_space_replace() - put a copy in the place of a folio
 * @folio: locked, out of every mapping, and with nobody who may write to it
 * @split: the copy is to be of base pages
 *
 * Whoever holds @folio keeps it, as after a truncation. No lookup sees a hole meanwhile,
 * and marks carry over. The kernel exports no way to split a folio, so this is ours.
 */
void altmmap_space_replace(struct folio *folio, bool split)
{
	struct wings *wings = kzalloc(sizeof(*wings), GFP_KERNEL | __GFP_NOFAIL);
	struct address_space *space = folio->mapping;
	XA_STATE(xas, &space->i_pages, folio->index);
	unsigned int order = folio_order(folio);
	unsigned long index;
	struct folio *twin;

	altmmap_space_init(&wings->space, space->host, space->a_ops);
	split = twins_make(&wings->space, folio, split ? 0 : order) < order;
	if (split)
		xas_split_alloc(&xas, folio, order, ALTMMAP_GFP_MUST);

	xas_lock_irq(&xas);
	if (split)
		xas_split(&xas, folio, order);
	xa_for_each(&wings->space.i_pages, index, twin) {
		WRITE_ONCE(twin->mapping, space);
		__xa_store(&space->i_pages, index, twin, 0);
	}
	xas_unlock_irq(&xas);

	xa_for_each(&wings->space.i_pages, index, twin)
		altmmap_folio_release(twin);
	xa_destroy(&wings->space.i_pages);
	wings->space.nrpages = 0;

	/* Only a removal from some page cache takes @folio out of the kernel's counters. */
	altmmap_space_enter(&wings->space, folio);
	altmmap_space_remove(folio);
	kfree_rcu(wings, rcu);
}

/* Zero the bytes of a range that lie in @folio. A poisoned page stays unreadable as it is. */
void altmmap_folio_zero(struct folio *folio, loff_t from, loff_t to)
{
	loff_t next;

	from = max(from, altmmap_bytes(folio->index));
	to = min(to, altmmap_bytes(folio_next_index(folio)));
	for (; from < to; from = next) {
		next = min(to, round_down(from, PAGE_SIZE) + (loff_t)PAGE_SIZE);
		if (!PageHWPoison(folio_file_page(folio, from >> PAGE_SHIFT)))
			folio_zero_range(folio, offset_in_folio(folio, from), next - from);
	}
}
