// SPDX-License-Identifier: GPL-2.0
/*
 * Who can still reach a folio, and how to stop them.
 *
 * The map count does not tell. A zap removes the rmap first and flushes the TLB
 * later, and until then other CPUs read and write as before. But the zap keeps
 * the mapping's reference until it has flushed, so a folio with no reference
 * unaccounted for is out of reach of all but its page tables.
 */

#include <linux/delay.h>

#include "store/loan.h"
#include "store/revoke.h"

/* A ->close that is waited for can be queued behind one that waits for the caller. */
#define CLOSE_PATIENCE HZ

/* A store's folio that is off the LRU lists is on its way there, with a reference for that. */
static int refs_expected(struct folio *folio)
{
	return folio_nr_pages(folio) + 1 + folio_mapcount(folio) + folio_test_private(folio) +
	       (folio->mapping && !folio_test_lru(folio));
}

/*
 * Has the locked @folio a reference besides the store's, the caller's and its
 * mappings'? That may be a zap's, or I/O's: not every user of GUP pins (ptrace;
 * direct I/O before 6.5). The others are counted on both sides, so that a
 * concurrent fork, unmap or isolation cannot hide one.
 */
bool altmmap_folio_held(struct folio *folio)
{
	int expected, refs;

	preempt_disable();
	expected = refs_expected(folio);
	smp_rmb(); /* Each of those takes its reference first and drops it last. */
	refs = folio_ref_count(folio);
	smp_rmb(); /* Likewise. */
	expected = min(expected, refs_expected(folio));
	preempt_enable();
	return refs > expected;
}

static bool folio_reachable(struct folio *folio)
{
	return folio_mapped(folio) || altmmap_folio_held(folio);
}

/* Not from ->mmap: the kernel may yet merge that VMA away, and does not close it then. */
void altmmap_area_count(struct vm_area_struct *vma)
{
	struct altmmap_object *obj = vma->vm_file->private_data;

	if (READ_ONCE(vma->vm_private_data))
		return;
	atomic_inc(&obj->areas);
	if (cmpxchg(&vma->vm_private_data, NULL, obj))
		atomic_dec(&obj->areas);
}

void altmmap_area_uncount(struct vm_area_struct *vma)
{
	struct altmmap_object *obj = vma->vm_file->private_data;

	if (vma->vm_private_data)
		atomic_dec(&obj->areas);
}

/* munmap takes a VMA out of the rmap, then flushes the TLB, and then closes the VMA. */
static bool areas_closing(struct address_space *mapping)
{
	struct altmmap_object *obj = altmmap_mapping_object(mapping);
	struct rb_node *node;
	int linked = 0;
	bool closing;

	i_mmap_lock_read(mapping);
	for (node = rb_first_cached(&mapping->i_mmap); node; node = rb_next(node)) {
		linked += !!READ_ONCE(rb_entry(node, struct vm_area_struct,
					       shared.rb)->vm_private_data);
		cond_resched();
	}
	smp_rmb(); /* Pairs with the cmpxchg() in altmmap_area_count(). */
	closing = atomic_read(&obj->areas) > linked;
	i_mmap_unlock_read(mapping);
	return closing;
}

/*
 * Take pages of the locked @folio out of @mapping, and out of every TLB. An unmap
 * that meets another zap of the same process flushes for both, even if it finds
 * nothing. That leaves the VMAs which it can no longer find.
 */
void altmmap_revoke(struct address_space *mapping, struct folio *folio, pgoff_t start, pgoff_t end)
{
	unsigned long deadline = jiffies + CLOSE_PATIENCE;

	if (!folio_reachable(folio))
		return;
	unmap_mapping_range(mapping, altmmap_bytes(start), altmmap_bytes(end - start), 0);
	while (altmmap_folio_held(folio) && areas_closing(mapping) && time_before(jiffies, deadline))
		usleep_range(50, 200);
}

/* The descendants of @top that may borrow a page of a range from it, parents first. */
static struct altmmap_object *heir_next(struct altmmap_object *top, struct altmmap_object *obj,
					pgoff_t start, pgoff_t end)
	__must_hold(&altmmap_images_lock)
{
	struct altmmap_image *image = list_entry(&obj->images, struct altmmap_image, link);

	cond_resched();
	for (;;) {
		list_for_each_entry_continue(image, &obj->images, link)
			if (image->heir && altmmap_image_shares(image, start, end))
				return image->heir;
		if (obj == top)
			return NULL;
		image = &altmmap_loan(obj)->image;
		obj = altmmap_loan(obj)->origin;
	}
}

#define for_each_heir(heir, top, start, end) \
	for (heir = top; (heir = heir_next(top, heir, start, end));)

/* Take pages out of the mappings of all that borrow them from @obj. This needs no barrier. */
void altmmap_heirs_unmap(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_object *heir;

	if (list_empty(&obj->images))
		return;
	down_read(&altmmap_images_lock);
	for_each_heir(heir, obj, start, end)
		unmap_mapping_range(&heir->mapping, altmmap_bytes(start), altmmap_bytes(end - start), 0);
	up_read(&altmmap_images_lock);
}

static bool heirs_closing(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_object *heir;

	down_read(&altmmap_images_lock);
	for_each_heir(heir, obj, start, end)
		if (atomic_read(&heir->areas) && areas_closing(&heir->mapping))
			break;
	up_read(&altmmap_images_lock);
	return heir;
}

/* altmmap_revoke() for all that borrow those pages from @obj. */
void altmmap_revoke_heirs(struct altmmap_object *obj, struct folio *folio, pgoff_t start,
			  pgoff_t end)
{
	unsigned long deadline = jiffies + CLOSE_PATIENCE;

	if (!altmmap_folio_lent(folio) || list_empty(&obj->images) || !folio_reachable(folio))
		return;
	altmmap_heirs_unmap(obj, start, end);
	while (altmmap_folio_held(folio) && heirs_closing(obj, start, end) &&
	       time_before(jiffies, deadline))
		usleep_range(50, 200);
}

/* For a page that @obj borrows, in its own mappings and its heirs'. */
void altmmap_revoke_borrowed(struct altmmap_object *obj, struct folio *folio, pgoff_t index)
{
	if (altmmap_folio_lent(folio))
		altmmap_revoke(&obj->mapping, folio, index, index + 1);
	altmmap_revoke_heirs(obj, folio, index, index + 1);
}

/* For all of a folio of its own. */
void altmmap_revoke_all(struct altmmap_object *obj, struct folio *folio)
{
	altmmap_revoke(&obj->mapping, folio, folio->index, folio_next_index(folio));
	altmmap_revoke_heirs(obj, folio, folio->index, folio_next_index(folio));
}
