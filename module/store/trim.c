// SPDX-License-Identifier: GPL-2.0
/*
 * Taking back pages that were allocated ahead, so that they never cost anyone the
 * room that a limit allows. One that is still all zeroes is as good as a hole.
 *
 * The caller may hold any barrier and a folio's lock, so this takes no barrier
 * and only tries the lock of a folio that is in use.
 */

#include "store/folios.h"
#include "store/revoke.h"
#include "store/trim.h"

static DEFINE_MUTEX(altmmap_trim_lock);
static LIST_HEAD(trim_objects);
static bool (*reclaimer)(unsigned long nr);

/* @obj has folios marked ALTMMAP_MARK_AHEAD. */
void altmmap_trim_enlist(struct altmmap_object *obj)
{
	smp_mb(); /* Pairs with trim_all(): it sees the marks, or we see that it has let go. */
	if (!list_empty(&obj->ahead))
		return;
	mutex_lock(&altmmap_trim_lock);
	list_move_tail(&obj->ahead, &trim_objects);
	mutex_unlock(&altmmap_trim_lock);
}

void altmmap_trim_delist(struct altmmap_object *obj)
{
	mutex_lock(&altmmap_trim_lock);
	list_del_init(&obj->ahead);
	mutex_unlock(&altmmap_trim_lock);
}

/* The caller has none of the object's folios locked. */
void altmmap_trim_wait(struct altmmap_object *obj)
{
	if (READ_ONCE(obj->trimming)) {
		mutex_lock(&altmmap_trim_lock);
		mutex_unlock(&altmmap_trim_lock);
	}
}

/*
 * Remove the @pages, a bit each, of the locked and unmapped @folio, and release it. Only a
 * truncation can split it for us, and that locks it anew, so it is out of use
 * meanwhile. If somebody holds it, the pages are merely zeroed.
 */
static void trim_split(struct altmmap_object *obj, struct folio *folio, unsigned long pages)
	__must_hold(&altmmap_trim_lock)
{
	pgoff_t index = folio->index, next = folio_next_index(folio);
	unsigned int i;

	WRITE_ONCE(obj->trimming, true);
	folio_clear_uptodate(folio);
	altmmap_folio_release(folio);

	/*
	 * From 6.15 on, a range takes a split at each end. If the second one fails, all of
	 * that piece is removed, even what lies beyond the range. One page needs one split.
	 */
	for_each_set_bit(i, &pages, ALTMMAP_RUN_PAGES)
		truncate_inode_pages_range(&obj->mapping, altmmap_bytes(index + i),
					   altmmap_bytes(index + i + 1) - 1);

	while ((folio = altmmap_store_find(obj, index, next, XA_PRESENT))) {
		folio_lock(folio);
		folio_mark_uptodate(folio);
		index = folio_next_index(folio);
		altmmap_folio_release(folio);
	}
	WRITE_ONCE(obj->trimming, false);
	altmmap_store_recount(obj);
}

static bool folio_splittable(struct folio *folio)
{
	return folio_test_large(folio) && !folio_test_has_hwpoisoned(folio);
}

/* Remove pages that were a part of one large folio just now, and that nothing can be writing. */
void altmmap_trim_range(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	pgoff_t index = start;
	struct folio *folio;

	while ((folio = altmmap_store_next(obj, &index, end, XA_PRESENT))) {
		if (folio->index >= start && index <= end) {
			altmmap_store_remove(obj, folio);
		} else if (folio_splittable(folio)) {
			altmmap_revoke_all(obj, folio);
			mutex_lock(&altmmap_trim_lock);
			trim_split(obj, folio, GENMASK(min(end, index) - 1 - folio->index,
						       max(start, folio->index) - folio->index));
			mutex_unlock(&altmmap_trim_lock);
			continue;
		}
		altmmap_folio_release(folio);
	}
}

/* A bit for each page of the locked @folio that is all zeroes. */
static unsigned long unused_pages(struct folio *folio)
{
	unsigned long pages = 0;
	pgoff_t index;

	for (index = folio->index; index < folio_next_index(folio); index++)
		if (!altmmap_poisoned(folio, index) &&
		    !memchr_inv(altmmap_folio_byte(folio, altmmap_bytes(index)), 0, PAGE_SIZE))
			pages |= BIT(index - folio->index);
	return pages;
}

/* A large folio has the flag only if it was mapped and locked whole, and before 6.7 never. */
static bool under_mlock(struct altmmap_object *obj, struct folio *folio)
{
	struct vm_area_struct *vma;
	struct rb_node *node;
	bool locked = false;

	if (!folio_test_large(folio) || !folio_mapped(folio))
		return folio_test_mlocked(folio);

	i_mmap_lock_read(&obj->mapping);
	for (node = rb_first_cached(&obj->mapping.i_mmap); node && !locked; node = rb_next(node)) {
		vma = rb_entry(node, struct vm_area_struct, shared.rb);
		locked = vma->vm_flags & VM_LOCKED && vma->vm_pgoff < folio_next_index(folio) &&
			 folio->index < vma->vm_pgoff + vma_pages(vma);
		cond_resched();
	}
	i_mmap_unlock_read(&obj->mapping);
	return locked;
}

/* Releases the locked @folio. Returns false if it is in use, and may be trimmed later. */
static bool trim_folio(struct altmmap_object *obj, struct folio *folio)
	__must_hold(&altmmap_trim_lock)
{
	unsigned long unused = 0;
	bool idle = true;

	if (folio->mapping && altmmap_store_marked(obj, folio->index, ALTMMAP_MARK_AHEAD)) {
		if (unused_pages(folio) && !under_mlock(obj, folio)) {
			altmmap_revoke_all(obj, folio);
			idle = !altmmap_folio_held(folio);
			unused = idle ? unused_pages(folio) : 0;
		}
		if (idle)
			altmmap_store_mark(obj, folio->index, ALTMMAP_MARK_AHEAD, false);
	}

	if (hweight_long(unused) == folio_nr_pages(folio)) {
		altmmap_store_remove(obj, folio);
	} else if (unused && folio_splittable(folio)) {
		trim_split(obj, folio, unused);
		return true;
	}
	altmmap_folio_release(folio);
	return idle;
}

/* Reserving claims whole folios, so trim one that reaches across @edge. Under the barrier. */
void altmmap_trim_edge(struct altmmap_object *obj, pgoff_t edge)
{
	struct folio *folio;

	if (altmmap_is_cache(obj) || !altmmap_store_marked(obj, edge, ALTMMAP_MARK_AHEAD))
		return;
	folio = altmmap_store_lock(obj, edge);
	if (folio && folio->index < edge) {
		mutex_lock(&altmmap_trim_lock);
		trim_folio(obj, folio);
		mutex_unlock(&altmmap_trim_lock);
	} else if (folio) {
		altmmap_folio_release(folio);
	}
}

static bool trim_object(struct altmmap_object *obj)
	__must_hold(&altmmap_trim_lock)
{
	struct folio *folio;
	pgoff_t index = 0;
	bool done = true;

	while ((folio = altmmap_store_find(obj, index, ALTMMAP_END, ALTMMAP_MARK_AHEAD))) {
		index = folio_next_index(folio);
		if (folio_trylock(folio)) {
			done &= trim_folio(obj, folio);
		} else {
			folio_put(folio);
			done = false;
		}
		cond_resched();
	}
	return done;
}

static void trim_all(struct altmmap_quota *quota, unsigned long nr)
{
	struct altmmap_object *obj;
	LIST_HEAD(busy);

	mutex_lock(&altmmap_trim_lock);
	while (!list_empty(&trim_objects) && altmmap_quota_room(quota) < nr) {
		obj = list_first_entry(&trim_objects, struct altmmap_object, ahead);
		list_del_init(&obj->ahead);
		smp_mb(); /* Pairs with altmmap_trim_enlist(). */
		if (!trim_object(obj))
			list_add_tail(&obj->ahead, &busy);
	}
	list_splice_tail(&busy, &trim_objects);
	mutex_unlock(&altmmap_trim_lock);
}

/* Try for room for @nr more pages, under @quota and max_memory. True if a charge is worth a try. */
bool altmmap_make_room(struct altmmap_quota *quota, unsigned long nr)
{
	if (altmmap_quota_room(quota) < nr)
		trim_all(quota, nr);
	if (altmmap_quota_room(quota) >= nr)
		return true;
	return reclaimer(nr) && (!quota || altmmap_quota_room(quota));
}

/* @reclaim frees pages under max_memory that can be loaded again. It is set as the module loads. */
void __init altmmap_set_reclaimer(bool (*reclaim)(unsigned long nr))
{
	reclaimer = reclaim;
}
