// SPDX-License-Identifier: GPL-2.0
/*
 * Mapping the neighbours of a faulting page.
 *
 * ->map_pages would be the place, but it may not sleep and the kernel exports
 * nothing that it could map with. So ->fault does it, with the VMA's own
 * protection: read-only wherever ->page_mkwrite has to hear of a store.
 */

#include "crash/inject.h"
#include "mmap/batch.h"
#include "store/fill.h"
#include "store/folios.h"

#define WINDOW_MIN	16UL
#define WINDOW_MAX	512UL
#define AHEAD_MAX	128UL
#define INSERT_BATCH	64

static bool previous_is_mapped(struct altmmap_object *obj, pgoff_t index)
{
	struct folio *folio = index ? altmmap_store_get(obj, index - 1) : NULL;
	bool mapped = folio && folio_mapped(folio);

	if (folio)
		folio_put(folio);
	return mapped;
}

/*
 * Windows are aligned, so a sequential scan faults at the start of each. It
 * then gets one as large as that address's alignment, which doubles as it goes.
 */
static unsigned long batch_window(struct vm_fault *vmf, struct altmmap_object *obj)
{
	unsigned long aligned = 1UL << __ffs((vmf->address >> PAGE_SHIFT) | WINDOW_MAX);

	return aligned > WINDOW_MIN && previous_is_mapped(obj, vmf->pgoff) ? aligned : WINDOW_MIN;
}

/* Best effort: it may give up at a page that is mapped already. */
static void batch_insert(struct vm_fault *vmf, struct altmmap_object *obj, pgoff_t index,
			 pgoff_t end)
{
	struct page *pages[INSERT_BATCH];
	unsigned long address;
	unsigned int nr, i;
	bool more = true;

	while (more && index < end) {
		nr = altmmap_store_run(obj, &index, end, pages, INSERT_BATCH);
		if (!nr)
			break;
		address = (vmf->address & PAGE_MASK) + ((index - vmf->pgoff) << PAGE_SHIFT);
		more = altmmap_map_batch(vmf->vma, address, pages, nr);
		for (i = 0; obj->cache && i < nr; i++)
			put_page(pages[i]);
		index += nr;
	}
}

/*
 * Map the resident pages around the fault's own, whose folio is locked. If that
 * one is @fresh and the access looks sequential, an untracked object allocates
 * the ones that follow.
 */
void altmmap_batch_map(struct vm_fault *vmf, struct altmmap_object *obj, bool fresh)
{
	struct vm_area_struct *vma = vmf->vma;
	unsigned long window, before, after;
	pgoff_t index = vmf->pgoff, start, end;

	/* userfaultfd's write tracking would take a page mapped ahead for written. */
	if (!altmmap_batches(obj) ||
	    (vma->vm_flags & (ALTMMAP_VM_BATCH | VM_UFFD_WP)) != ALTMMAP_VM_BATCH)
		return;
	/* Against the lock order, so only a try. It keeps the folios and the size in place. */
	if ((fresh && altmmap_tracked(obj)) || !down_read_trylock(&obj->barrier))
		return;

	window = batch_window(vmf, obj);
	before = (vmf->address >> PAGE_SHIFT) & (window - 1);
	after = min(window - before, (vma->vm_end - (vmf->address & PAGE_MASK)) >> PAGE_SHIFT);
	start = index - min(before, (vmf->address - vma->vm_start) >> PAGE_SHIFT);
	end = min(index + after, altmmap_end(obj));

	if (!altmmap_inject_covers(obj, ALTMMAP_READS, start, end)) {
		if (fresh)
			altmmap_page_ahead(obj, index + 1,
					   min(end, index + altmmap_store_behind(obj, index, AHEAD_MAX)));
		else
			batch_insert(vmf, obj, start, index);
		batch_insert(vmf, obj, index + 1, end);
	}
	up_read(&obj->barrier);
}
