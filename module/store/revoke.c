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

#include "store/revoke.h"

/* A ->close that is waited for can be queued behind one that waits for the caller. */
#define CLOSE_PATIENCE HZ

/*
 * Has the locked @folio a reference besides the store's, the caller's and its
 * mappings'? That may be a zap's, or I/O's: not every user of GUP pins (ptrace;
 * direct I/O before 6.5). The mappings are counted on both sides, so that a
 * concurrent fork or unmap cannot hide one.
 */
bool altmmap_folio_held(struct folio *folio)
{
	int mapped, refs;

	preempt_disable();
	mapped = folio_mapcount(folio);
	smp_rmb(); /* A mapping takes its reference first and drops it last. */
	refs = folio_ref_count(folio);
	smp_rmb(); /* Likewise. */
	mapped = min(mapped, folio_mapcount(folio));
	preempt_enable();
	return refs > mapped + 2;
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
	struct altmmap_object *obj = mapping->host->i_private;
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

	if (folio_ref_count(folio) <= 2)
		return;
	unmap_mapping_range(mapping, altmmap_bytes(start), altmmap_bytes(end - start), 0);
	while (altmmap_folio_held(folio) && areas_closing(mapping) && time_before(jiffies, deadline))
		usleep_range(50, 200);
}
