// SPDX-License-Identifier: GPL-2.0
/* Mappings: setting one up, and its life from there on. */

#include <linux/file.h>

#include "backing/writer.h"
#include "crash/inject.h"
#include "mmap/fault.h"
#include "mmap/vm.h"
#include "store/folios.h"
#include "store/revoke.h"
#include "store/tail.h"

/* About as many faults as one batch costs to map and unmap. */
#define FIRST_STORES 4

/* The VMA's reference to the handle of altmmap_writer_map(), or NULL. */
static struct file *vma_handle(struct vm_area_struct *vma)
{
	return altmmap_vma_object(vma)->flags & ALTMMAP_BACKED ? vma->vm_private_data : NULL;
}

static void altmmap_vm_open(struct vm_area_struct *vma)
{
	if (altmmap_counts_areas(altmmap_vma_object(vma))) {
		vma->vm_private_data = NULL;
		altmmap_area_count(vma);
	} else if (vma_handle(vma)) {
		get_file(vma_handle(vma));
	}
}

static void altmmap_vm_close(struct vm_area_struct *vma)
{
	struct altmmap_object *obj = altmmap_vma_object(vma);

	if (altmmap_counts_areas(obj))
		altmmap_area_uncount(vma);
	if (vma->vm_flags & VM_SHARED) {
		altmmap_tail_close(obj);
		/* Its stores may have needed no fault. */
		if (!altmmap_tracked(obj) && vma->vm_flags & VM_WRITE)
			altmmap_object_touch(obj, false);
	}

	if (vma_handle(vma))
		fput(vma_handle(vma));
}

static int altmmap_vm_mprotect(struct vm_area_struct *vma, unsigned long start, unsigned long end,
			       unsigned long flags)
{
	struct altmmap_object *obj = altmmap_vma_object(vma);
	pgoff_t first = linear_page_index(vma, start), next = linear_page_index(vma, end);

	if (!(flags & VM_WRITE))
		return 0;
	if (vma_handle(vma))
		altmmap_writer_writable(vma_handle(vma));
	/* A page under a rule would become writable along with a dirty one of its folio. */
	if (ALTMMAP_SPREADS_DIRTY && flags & VM_SHARED &&
	    altmmap_inject_covers(obj, ALTMMAP_WRITES, first, next))
		altmmap_store_unmap(obj, first, next);
	return 0;
}

/* Maps nothing; see batch.c. Having it is what lets faults run under the VMA's own lock. */
static vm_fault_t altmmap_map_pages(struct vm_fault *vmf, pgoff_t start, pgoff_t end)
{
	return 0;
}

#define ALTMMAP_VM_OPS				\
	.open		= altmmap_vm_open,	\
	.close		= altmmap_vm_close,	\
	.mprotect	= altmmap_vm_mprotect,	\
	.fault		= altmmap_fault,	\
	.huge_fault	= altmmap_huge_fault,	\
	.map_pages	= altmmap_map_pages

static const struct vm_operations_struct tracked_vm_ops = {
	ALTMMAP_VM_OPS,
	.page_mkwrite	= altmmap_page_mkwrite,
};

static const struct vm_operations_struct untracked_vm_ops = {
	ALTMMAP_VM_OPS,
};

int altmmap_mmap(struct file *file, struct vm_area_struct *vma)
{
	struct altmmap_object *obj = file->private_data;
	struct file *handle = vma->vm_flags & VM_SHARED ? altmmap_writer_map(obj, file) : NULL;

	if (IS_ERR(handle))
		return PTR_ERR(handle);
	if (handle && vma->vm_flags & VM_WRITE)
		altmmap_writer_writable(handle);

	if (obj->flags & ALTMMAP_HUGE)
		vm_flags_set(vma, VM_HUGEPAGE);
	if (vma->vm_flags & VM_SHARED) {
		WRITE_ONCE(obj->was_shared, true);
		WRITE_ONCE(obj->first_stores, FIRST_STORES);
	}

	vma->vm_ops = altmmap_tracked(obj) ? &tracked_vm_ops : &untracked_vm_ops;
	vma->vm_private_data = handle;
	file_accessed(file);
	return 0;
}
