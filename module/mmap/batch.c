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
#include "store/ahead.h"
#include "store/barrier.h"
#include "store/fill.h"
#include "store/unprotected.h"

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
	unsigned int first_stores = READ_ONCE(obj->first_stores);
	/* The map count of a borrowed page says nothing about this mapping. */
	bool scan = aligned > WINDOW_MIN &&
		    (altmmap_borrows(obj, vmf->pgoff) || previous_is_mapped(obj, vmf->pgoff));

	/* A mapping may be made for a few stores, and unmapping their neighbours costs as much as a fault. */
	if (vmf->flags & FAULT_FLAG_WRITE && first_stores) {
		WRITE_ONCE(obj->first_stores, first_stores - 1);
		if (!scan && !previous_is_mapped(obj, vmf->pgoff))
			return window_around(vmf, 1);
	}
	return window_around(vmf, scan ? aligned : WINDOW_MIN);
}

/* The window is empty unless the fault on this hole continues a run. */
static struct window window_ahead(struct vm_fault *vmf, struct altmmap_object *obj)
{
	struct vm_area_struct *vma = vmf->vma;
	pgoff_t end = min(altmmap_end(obj), vma->vm_pgoff + vma_pages(vma));

	/* MLOCK_ONFAULT is to lock no more than was touched. */
	end = vma->vm_flags & (VM_LOCKED | VM_RAND_READ) ? vmf->pgoff :
							   altmmap_fill_ahead(obj, vmf, end);
	return (struct window) { vmf->pgoff, min(end, window_around(vmf, PTRS_PER_PTE).end) };
}

/* Two stores in a row, since the last barrier. */
static bool stores_run(struct altmmap_object *obj, pgoff_t index)
{
	return index > 1 && altmmap_unprotected_test(obj, index - 1) &&
	       altmmap_unprotected_test(obj, index - 2);
}

/* May a store make its neighbours writable, so that nobody hears of theirs? */
static bool may_unprotect(struct vm_fault *vmf, struct altmmap_object *obj)
{
	/* Somebody has cleared the soft-dirty bits, and will look at them. */
	if (VM_SOFTDIRTY != VM_NONE && !(vmf->vma->vm_flags & VM_SOFTDIRTY))
		return false;
	if (altmmap_sealed(obj))
		return false;
	if (altmmap_observed(obj))
		return false;
	/*
	 * An object that has been observed or synced will be again, and each unprotected page
	 * adds to the cost of a barrier.
	 */
	return !(READ_ONCE(obj->was_observed) || READ_ONCE(obj->was_synced)) || stores_run(obj, vmf->pgoff);
}

/* Map the resident pages of @window. Returns whether the fault's own is one. */
static bool window_map(struct vm_fault *vmf, struct altmmap_object *obj, struct window window,
		       bool write)
{
	struct vm_fault batch = *vmf;
	bool mapped;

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

/*
 * A store that has to be heard of gets read-only neighbours if it is one of a run,
 * and then faults once more.
 */
static bool batch_map(struct vm_fault *vmf, struct altmmap_object *obj, struct window window)
{
	/* The kernel may map all of a folio that reaches into the window. */
	pgoff_t start = round_down(window.start, ALTMMAP_RUN_PAGES);
	pgoff_t end = round_up(window.end, ALTMMAP_RUN_PAGES);
	bool write = vmf->flags & FAULT_FLAG_WRITE && may_unprotect(vmf, obj) &&
		     (!obj->sharing || obj->sharing->is_private(obj, start, end));

	if (altmmap_inject_covers(obj, ALTMMAP_READS | (write ? ALTMMAP_WRITES : 0), start, end) ||
	    (write && altmmap_tracked(obj) && altmmap_unprotected_add(obj, start, end, true)))
		return false;
	return window_map(vmf, obj, window, write);
}

/*
 * A store to a borrowed page is a batch of one, since its neighbours stay shared. This
 * saves it the trip through ->page_mkwrite or, coming from there, a second fault.
 */
static bool batch_store(struct vm_fault *vmf, struct altmmap_object *obj)
{
	struct window window = { vmf->pgoff, vmf->pgoff + 1 };
	struct folio *folio;
	int err;

	if (altmmap_sealed(obj) ||
	    altmmap_inject_covers(obj, ALTMMAP_READS | ALTMMAP_WRITES, window.start, window.end))
		return false;
	folio = altmmap_fill_missing(obj, vmf->pgoff, &(struct altmmap_fill) { .vmf = vmf });
	if (IS_ERR(folio))
		return false;
	/*
	 * The kernel might map all of a large folio, whose other pages have not passed the
	 * write hook.
	 */
	err = folio_test_large(folio) || altmmap_poisoned(folio, vmf->pgoff) ? -EAGAIN :
	      altmmap_write_hook(obj, folio, vmf->pgoff, true);
	altmmap_folio_release(folio);
	return !err && window_map(vmf, obj, window, true);
}

/* Insert the @nr @pages from @index on where there is no PTE. Returns whether the fault's is one. */
static bool insert_pages(struct vm_fault *vmf, pgoff_t index, struct page **pages, unsigned long nr)
{
	/*
	 * vm_insert_pages() is the one exported way to map pages of another address_space.
	 * Its PTEs are ordinary ones, but it insists on VM_MIXEDMAP, which would switch off
	 * mlock and more. So it gets a copy of the VMA.
	 */
	struct vm_area_struct vma = data_race(*vmf->vma);
	unsigned long done, left;
	bool mapped = false;
	int err;

	vm_flags_init(&vma, vma.vm_flags | VM_MIXEDMAP);
	for (;;) {
		left = nr;
		err = vm_insert_pages(&vma, vma.vm_start + altmmap_bytes(index - vma.vm_pgoff), pages,
				      &left);
		done = nr - left;
		mapped |= vmf->pgoff - index < done;
		if (err != -EBUSY || left == 1)
			return mapped;
		index += done + 1;
		pages += done + 1;
		nr = left - 1;
	}
}

static void borrowed_release(struct altmmap_borrowed *batch)
{
	struct folio *folio, *last = NULL;
	unsigned int i;

	/* Once a folio is unlocked it may be split, so each goes only after its last page. */
	for (i = 0; i < batch->nr; i++, last = folio) {
		folio = page_folio(batch->pages[i]);
		if (last && folio != last)
			altmmap_folio_release(last);
	}
	if (last)
		altmmap_folio_release(last);
}

/* Map a window of borrowed pages, and any of the object's own among them, all read-only. */
static noinline bool batch_load(struct vm_fault *vmf, struct altmmap_object *obj)
{
	struct window window = window_resident(vmf, obj);
	struct altmmap_borrowed batch;
	bool mapped = false;
	pgoff_t index, end;

	window.end = min(window.end, obj->borrowed);
	/* The copy of the VMA would not get its pages locked. */
	if (vmf->vma->vm_flags & VM_LOCKED ||
	    altmmap_inject_covers(obj, ALTMMAP_READS, window.start, window.end))
		return false;
	if (altmmap_store_first(obj, window.start, window.end) < window.end)
		mapped = window_map(vmf, obj, window, false);

	for (index = window.start; index < window.end; index += batch.usable ?: 1) {
		batch.usable = 0;
		/* One look only: a store may add the page at any time, and a batch is never empty. */
		end = altmmap_store_first(obj, index, window.end);
		if (end == index)
			continue;
		obj->sharing->gather(obj, index, end, &batch);
		if (batch.usable)
			mapped |= insert_pages(vmf, index, batch.pages, batch.usable);
		borrowed_release(&batch);
		/* Most likely the rest has yet to be loaded, too. */
		if (!batch.usable && index >= vmf->pgoff)
			break;
	}
	return mapped;
}

static bool batch_borrowed(struct vm_fault *vmf, struct altmmap_object *obj)
{
	bool mapped = false;

	if (!down_read_trylock(&obj->barrier))
		return false;
	if (altmmap_borrows(obj, vmf->pgoff))
		mapped = vmf->flags & FAULT_FLAG_WRITE ? batch_store(vmf, obj) : batch_load(vmf, obj);
	up_read(&obj->barrier);
	return mapped;
}

/* Try to serve a fault with a batch. If that fails, it is served alone. */
bool altmmap_batch_map(struct vm_fault *vmf, struct altmmap_object *obj)
{
	bool write = vmf->flags & FAULT_FLAG_WRITE, resident, mapped;
	vm_flags_t flags = vmf->vma->vm_flags;
	struct window window;

	/* userfaultfd would take a page that is mapped ahead for written. */
	if (flags & VM_UFFD_WP || (write && !(flags & VM_SHARED)))
		return false;
	if (altmmap_borrows(obj, vmf->pgoff) && !(write && altmmap_store_has(obj, vmf->pgoff)))
		return batch_borrowed(vmf, obj);
	/* A batch would get in the way of a PMD. */
	if (obj->flags & ALTMMAP_HUGE)
		return false;

	/* The likely answers, without the barrier. */
	resident = altmmap_store_has(obj, vmf->pgoff);
	if (resident ? write && !may_unprotect(vmf, obj) && !stores_run(obj, vmf->pgoff) :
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
