// SPDX-License-Identifier: GPL-2.0
/*
 * Who can still reach a folio.
 *
 * The map count does not tell. A zap removes the rmap first and flushes the TLB
 * later, and until then other CPUs read and write as before. But the zap keeps
 * the mapping's reference until it has flushed, so a folio with no reference
 * unaccounted for is out of reach of all but its page tables.
 */

#include <linux/delay.h>

#include "store/revoke.h"
#include "store/sharing.h"

/* A page cache folio that is off the LRU lists is on its way there, with a reference for that. */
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

/* May I/O through its own object hold the locked @folio? A lent one's holders only read. */
bool altmmap_folio_in_own_io(struct folio *folio)
{
	return !altmmap_folio_lent(folio) && altmmap_folio_held(folio);
}

/*
 * Count @vma, whose ->vm_private_data then says so. Not from ->mmap: the kernel may yet
 * merge that VMA away, and does not close it then.
 */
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
static bool areas_closing(struct altmmap_object *obj)
{
	struct address_space *mapping = &obj->mapping;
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
 * Wait for the munmaps that no unmap of ours can find any more, and so cannot flush for.
 * The caller holds no folio's lock, and ->close never waits for the barrier.
 */
int altmmap_areas_outwait(struct altmmap_object *obj)
{
	while (atomic_read(&obj->areas) && areas_closing(obj)) {
		if (fatal_signal_pending(current))
			return -EINTR;
		usleep_range(50, 200);
	}
	return 0;
}
