// SPDX-License-Identifier: GPL-2.0
/*
 * Mapping a faulting page together with its neighbours.
 *
 * This is done from ->fault and not from ->map_pages, which is never called for a
 * store, may not sleep, and is held to a small window. The shared barrier keeps
 * the size, the rules and the observers as they are, until the PTEs are in place.
 */

#include "crash/inject.h"
#include "mmap/batch.h"
#include "store/fill.h"
#include "store/open.h"

#define WINDOW_MIN 16UL

/* Pages in one page table and one VMA. */
struct window {
	pgoff_t start, end;
};

static bool previous_is_mapped(struct altmmap_object *obj, pgoff_t index)
{
	struct folio *folio = index ? altmmap_store_get(obj, index - 1) : NULL;
	bool mapped = folio && folio_mapped(folio);

	if (folio)
		folio_put(folio);
	return mapped;
}

/* The window of @size pages, a power of two, that the faulting address lies in. */
static struct window window_around(struct vm_fault *vmf, unsigned long size)
{
	unsigned long page = vmf->address >> PAGE_SHIFT, before = page & (size - 1);
	struct vm_area_struct *vma = vmf->vma;

	return (struct window) {
		vmf->pgoff - min(before, page - (vma->vm_start >> PAGE_SHIFT)),
		vmf->pgoff + min(size - before, (vma->vm_end >> PAGE_SHIFT) - page),
	};
}

/*
 * Windows are aligned, so a sequential scan faults at the start of each. It
 * then gets one as large as that address's alignment, which doubles as it goes.
 */
static struct window window_resident(struct vm_fault *vmf, struct altmmap_object *obj)
{
	unsigned long aligned = 1UL << __ffs((vmf->address >> PAGE_SHIFT) | PTRS_PER_PTE);

	return window_around(vmf, aligned > WINDOW_MIN && previous_is_mapped(obj, vmf->pgoff) ?
				  aligned : WINDOW_MIN);
}

/* The window is empty unless the fault on this hole continues a run. */
static struct window window_ahead(struct vm_fault *vmf, struct altmmap_object *obj)
{
	struct vm_area_struct *vma = vmf->vma;
	pgoff_t end = min(altmmap_end(obj), vma->vm_pgoff + vma_pages(vma));

	/* A page of a locked mapping is there to stay, so it could not be taken back. */
	end = vma->vm_flags & (VM_LOCKED | VM_RAND_READ) ? vmf->pgoff :
							   altmmap_fill_ahead(obj, vmf, end);
	return (struct window) { vmf->pgoff, min(end, window_around(vmf, PTRS_PER_PTE).end) };
}

/* Two stores in a row, since the last barrier. */
static bool stores_run(struct altmmap_object *obj, pgoff_t index)
{
	return index > 1 && altmmap_open_test(obj, index - 1) && altmmap_open_test(obj, index - 2);
}

/* May a store make its neighbours writable, so that nobody hears of theirs? */
static bool may_open(struct vm_fault *vmf, struct altmmap_object *obj)
{
	/* Somebody has cleared the soft-dirty bits, and will look at them. */
	if (VM_SOFTDIRTY != VM_NONE && !(vmf->vma->vm_flags & VM_SOFTDIRTY))
		return false;
	/* Once it has been observed it will be again, and a barrier costs what was opened. */
	return !altmmap_observed(obj) && (!READ_ONCE(obj->was_observed) || stores_run(obj, vmf->pgoff));
}

/*
 * Returns whether the fault's own page is mapped. A store that has to be heard of
 * gets read-only neighbours if it is one of a run, and then faults once more.
 */
static bool batch_map(struct vm_fault *vmf, struct altmmap_object *obj, struct window window)
{
	bool write = vmf->flags & FAULT_FLAG_WRITE && may_open(vmf, obj);
	/* The kernel may map all of a folio that reaches into the window. */
	pgoff_t start = round_down(window.start, ALTMMAP_RUN_PAGES);
	pgoff_t end = round_up(window.end, ALTMMAP_RUN_PAGES);
	struct vm_fault batch = *vmf;
	bool mapped;

	if (altmmap_inject_covers(obj, ALTMMAP_READS | (write ? ALTMMAP_WRITES : 0), start, end) ||
	    (write && altmmap_tracked(obj) && altmmap_open_add(obj, start, end, true)))
		return false;

	if (!write)
		batch.flags &= ~FAULT_FLAG_WRITE;
	mapped = filemap_map_pages(&batch, window.start, window.end - 1) & VM_FAULT_NOPAGE;
	vmf->prealloc_pte = batch.prealloc_pte;
	if (mapped && write) {
		this_cpu_inc(obj->counts->write_faults);
		altmmap_object_touch(obj, false);
	}
	return mapped;
}

/* Try to serve a fault with a batch. If that fails, it is served alone. */
bool altmmap_batch_map(struct vm_fault *vmf, struct altmmap_object *obj)
{
	bool write = vmf->flags & FAULT_FLAG_WRITE, resident, mapped;
	vm_flags_t flags = vmf->vma->vm_flags;
	struct window window;

	/*
	 * A batch would get in the way of a PMD, and a snapshot's pages are in two stores.
	 * userfaultfd would take a page that is mapped ahead for written.
	 */
	if (obj->flags & (ALTMMAP_HUGE | ALTMMAP_SNAPSHOT) || flags & VM_UFFD_WP ||
	    (write && !(flags & VM_SHARED)))
		return false;

	/* The likely answers, without the barrier. */
	resident = altmmap_store_has(obj, vmf->pgoff);
	if (resident ? write && !may_open(vmf, obj) && !stores_run(obj, vmf->pgoff) :
		       !altmmap_store_has(obj, vmf->pgoff - 1))
		return false;
	if (!down_read_trylock(&obj->barrier))
		return false;

	window = resident ? window_resident(vmf, obj) : window_ahead(vmf, obj);
	window.end = min(window.end, altmmap_end(obj));
	mapped = vmf->pgoff < window.end && batch_map(vmf, obj, window);
	up_read(&obj->barrier);
	return mapped;
}
