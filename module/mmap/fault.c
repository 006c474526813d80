// SPDX-License-Identifier: GPL-2.0
/*
 * Page faults.
 *
 * Many are served in a batch. One that is served alone, on a resident page, needs
 * only that folio's lock. The last checks, in fault_admit(), and the mapping happen
 * under one hold of it. So whoever has the barrier, and takes each folio's lock in
 * turn, has seen all faults through.
 */

#include <linux/file.h>

#include "crash/inject.h"
#include "mmap/batch.h"
#include "mmap/fault.h"
#include "store/barrier.h"
#include "store/fill.h"
#include "store/revoke.h"
#include "store/trace.h"

struct fault {
	struct vm_fault *vmf;
	struct altmmap_access access;
	struct file *pin;	/* set once the VMA's lock is gone; keeps the object */
	bool judged;		/* the rules have let this access through */
};

static bool fault_writes(struct vm_fault *vmf, vm_flags_t shared)
{
	return vmf->flags & FAULT_FLAG_WRITE && (vmf->vma->vm_flags & VM_SHARED) == shared;
}

static __always_inline struct altmmap_access fault_access(struct vm_fault *vmf)
{
	struct altmmap_object *obj = altmmap_vma_object(vmf->vma);
	bool notifies = fault_writes(vmf, VM_SHARED) && altmmap_tracked(obj);

	return (struct altmmap_access) {
		.obj = obj,
		.index = vmf->pgoff,
		.kinds = ALTMMAP_READS | (notifies ? ALTMMAP_WRITES : 0),
		/* Pairs with rule_enforce(). */
		.rules_added = smp_load_acquire(&altmmap_crash_inode(obj)->rules_added),
	};
}

static vm_fault_t fault_error(struct altmmap_object *obj, int err)
{
	if (err == -ENOMEM)
		return VM_FAULT_OOM;
	if (err == -EHWPOISON)
		return VM_FAULT_HWPOISON;
	/* A task that was killed gets no signal, but a copy it is making has to end. */
	if (err != -EINTR)
		atomic_long_inc(&obj->sigbus);
	return VM_FAULT_SIGBUS;
}

/* Before a long wait, drop the VMA's lock if the caller allows. It then has to retry. */
static bool fault_unlock(struct fault *fault)
{
	struct vm_fault *vmf = fault->vmf;

	if (!(vmf->flags & FAULT_FLAG_ALLOW_RETRY))
		return false;
	fault->pin = get_file(vmf->vma->vm_file);
	release_fault_lock(vmf);
	return true;
}

static bool fault_may_not_wait(struct vm_fault *vmf)
{
	return vmf->flags & FAULT_FLAG_ALLOW_RETRY && vmf->flags & FAULT_FLAG_RETRY_NOWAIT;
}

static vm_fault_t fault_inject(struct fault *fault)
{
	struct altmmap_access *access = &fault->access;
	struct altmmap_object *obj = access->obj;
	loff_t pos = altmmap_bytes(access->index);
	struct altmmap_verdict verdict;
	bool unlocked;
	int err;

	if (!altmmap_inject_covers(obj, access->kinds, access->index, access->index + 1))
		return 0;

	if (!altmmap_pass_take(access, &err)) {
		if (fault_may_not_wait(fault->vmf))
			return VM_FAULT_RETRY;
		verdict = altmmap_inject_judge(altmmap_crash_inode(obj)->csb, obj, access->kinds,
					       pos, pos + PAGE_SIZE);
		unlocked = verdict.delay_ms && fault_unlock(fault);
		err = altmmap_inject_serve(verdict);
		if (unlocked) {
			altmmap_pass_grant(access, err, VM_FAULT_RETRY);
			return VM_FAULT_RETRY;
		}
	}

	fault->judged = !err;
	/* Whatever errno the rule names, a mapping gets SIGBUS. */
	return err ? fault_error(obj, -EIO) : 0;
}

/* Only a store to a shared mapping makes a borrowed page the object's own. */
static struct folio *fault_fill(struct vm_fault *vmf, struct altmmap_object *obj, bool huge)
{
	struct altmmap_fill fill = { .base = !huge, .vmf = vmf };
	struct folio *folio = ERR_PTR(-ENXIO);

	if (!down_read_trylock(&obj->barrier) && down_read_killable(&obj->barrier))
		return ERR_PTR(-EINTR);
	fill.size = altmmap_size(obj);
	if (altmmap_borrows(obj, vmf->pgoff) && !fault_writes(vmf, VM_SHARED))
		folio = obj->sharing->borrow(obj, vmf->pgoff, ALTMMAP_TO_MAP);
	else if (vmf->pgoff < altmmap_pages(fill.size))
		folio = altmmap_fill_missing(obj, vmf->pgoff, &fill);
	up_read(&obj->barrier);
	return folio;
}

/* Returns the folio locked, or an error as altmmap_fill_get() does. */
static struct folio *fault_find(struct vm_fault *vmf, struct altmmap_object *obj)
{
	return altmmap_store_lock(obj, vmf->pgoff) ?:
	       fault_fill(vmf, obj, altmmap_fault_may_be_huge(vmf->vma));
}

/* Only the first try drops the lock, so that a load which fails is seen to fail. */
static vm_fault_t fault_load(struct fault *fault)
{
	struct altmmap_object *obj = fault->access.obj;
	bool unlocked;
	int err;

	if (fault_may_not_wait(fault->vmf))
		return VM_FAULT_RETRY;
	unlocked = !(fault->vmf->flags & FAULT_FLAG_TRIED) && fault_unlock(fault);
	err = altmmap_fill_load(obj, fault->access.index, false);
	if (unlocked)
		return VM_FAULT_RETRY | VM_FAULT_MAJOR;
	return err ? fault_error(obj, err) : VM_FAULT_MAJOR;
}

/*
 * May all of a large @folio be mapped, as the kernel would? Not past the end, over
 * poison or under a rule; not if it is borrowed, since each base page may stop being
 * shared; and not for a store that has to be heard of page by page.
 */
static bool may_map_whole(const struct altmmap_access *access, struct folio *folio)
{
	struct altmmap_object *obj = access->obj;
	pgoff_t next = folio_next_index(folio);

	return folio->mapping == &obj->mapping && next <= altmmap_end(obj) &&
	       !folio_test_has_hwpoisoned(folio) &&
	       (altmmap_folio_huge(folio) || !(access->kinds & ALTMMAP_WRITES)) &&
	       !altmmap_inject_covers(obj, ALTMMAP_READS | ALTMMAP_WRITES, folio->index, next);
}

/* The last checks before the kernel maps the locked @folio; 0 lets it. */
static __always_inline vm_fault_t
fault_admit(struct vm_fault *vmf, const struct altmmap_access *access, struct folio *folio)
{
	struct altmmap_object *obj = access->obj;

	if (access->index >= altmmap_end(obj))
		return fault_error(obj, -ENXIO);
	if (access->rules_added != READ_ONCE(altmmap_crash_inode(obj)->rules_added))
		return VM_FAULT_NOPAGE;
	if (altmmap_poisoned(folio, access->index))
		return VM_FAULT_HWPOISON;

	/* With a PTE in place, or with a private copy, only one page is at stake. */
	if (!folio_test_large(folio) || vmf->pte || fault_writes(vmf, 0) || may_map_whole(access, folio))
		return 0;
	/* It takes this folio's lock to map it by a PMD, so that cannot happen now. */
	if (pmd_trans_huge(READ_ONCE(*vmf->pmd)))
		return VM_FAULT_NOPAGE;
	return altmmap_map_one_page(vmf, folio, folio_file_page(folio, access->index));
}

static vm_fault_t fault_handle(struct fault *fault)
{
	struct altmmap_object *obj = fault->access.obj;
	struct vm_fault *vmf = fault->vmf;
	vm_fault_t ret, major = 0;
	struct folio *folio;

	if (vmf->pgoff >= altmmap_end(obj))
		return fault_error(obj, -ENXIO);
	ret = fault_inject(fault);
	if (ret)
		return ret;

	/* After a batch, a store would have to carry its pass into another fault. */
	if (!fault->judged && altmmap_batch_map(vmf, obj))
		return VM_FAULT_NOPAGE;

	while ((folio = fault_find(vmf, obj)) == ERR_PTR(-ENODATA)) {
		major = fault_load(fault);
		if (major != VM_FAULT_MAJOR)
			return major;
	}
	if (IS_ERR(folio))
		return fault_error(obj, PTR_ERR(folio));

	altmmap_fill_claim(obj, folio);
	ret = fault_admit(vmf, &fault->access, folio);
	if (ret) {
		altmmap_folio_release(folio);
		return ret;
	}

	if (fault_writes(vmf, VM_SHARED) && !altmmap_tracked(obj)) {
		this_cpu_inc(obj->counts->write_faults);
		altmmap_object_touch(obj, false);
	}
	vmf->page = folio_file_page(folio, vmf->pgoff);
	return VM_FAULT_LOCKED | major;
}

vm_fault_t altmmap_fault(struct vm_fault *vmf)
{
	struct fault fault = { .vmf = vmf, .access = fault_access(vmf) };
	struct altmmap_object *obj = fault.access.obj;
	vm_fault_t ret;

	this_cpu_inc(obj->counts->faults);
	ret = fault_handle(&fault);

	/* This access will be back, here or in ->page_mkwrite. */
	if (fault.judged && !(ret & VM_FAULT_ERROR) &&
	    (ret & VM_FAULT_RETRY || fault.access.kinds & ALTMMAP_WRITES))
		altmmap_pass_grant(&fault.access, 0, ret);
	trace_altmmap_fault(obj, vmf->pgoff, vmf->flags & FAULT_FLAG_WRITE, ret);
	if (fault.pin)
		fput(fault.pin);
	return ret;
}

/*
 * Being called means that the THP settings allow a huge page here. Allocate it;
 * ->fault then finds it, and the kernel maps it by a PMD.
 */
vm_fault_t altmmap_huge_fault(struct vm_fault *vmf, altmmap_fault_order_t order)
{
	struct altmmap_object *obj = altmmap_vma_object(vmf->vma);
	struct folio *folio;

	if (order == ALTMMAP_FAULT_PMD && obj->flags & ALTMMAP_HUGE &&
	    !altmmap_store_has(obj, vmf->pgoff) && !altmmap_borrows(obj, vmf->pgoff)) {
		folio = fault_fill(vmf, obj, true);
		if (!IS_ERR(folio))
			altmmap_folio_release(folio);
	}
	return VM_FAULT_FALLBACK;
}

/* Lock @folio, and take the page through the write hook. -EAGAIN if the fault has to start anew. */
static int mkwrite_hook(struct altmmap_object *obj, struct folio *folio, pgoff_t index)
{
	int err = 0;

	altmmap_folio_lock(folio);
	if (altmmap_folio_writable(folio) && folio->mapping == &obj->mapping)
		return 0;

	if (!down_read_trylock(&obj->barrier)) {
		folio_unlock(folio);
		atomic_inc(&obj->stores_waiting);
		err = down_read_killable(&obj->barrier);
		atomic_dec(&obj->stores_waiting);
		folio_lock(folio);
		if (err)
			return err;
	}
	if (altmmap_sealed(obj))
		err = -EPERM;
	else if (folio->mapping == &obj->mapping && folio_test_uptodate(folio) && index < altmmap_end(obj))
		err = altmmap_write_hook(obj, folio, index, true);
	else
		err = -EAGAIN;
	up_read(&obj->barrier);
	return err;
}

/* A borrowed page is mapped. Replacing it unmaps it, so the kernel has no PTE to finish. */
static vm_fault_t mkwrite_borrowed(struct vm_fault *vmf, struct altmmap_object *obj)
{
	struct folio *folio;

	if (altmmap_batch_map(vmf, obj))
		return VM_FAULT_NOPAGE;
	folio = fault_find(vmf, obj);
	if (!IS_ERR(folio))
		altmmap_folio_release(folio);
	return !IS_ERR(folio) || folio == ERR_PTR(-ENODATA) ? VM_FAULT_NOPAGE :
							      fault_error(obj, PTR_ERR(folio));
}

static vm_fault_t mkwrite_handle(struct vm_fault *vmf, const struct altmmap_access *access)
{
	struct folio *folio = page_folio(vmf->page);
	struct altmmap_object *obj = access->obj;
	vm_fault_t ret;
	int err;

	if (READ_ONCE(folio->mapping) != &obj->mapping && altmmap_borrows(obj, access->index))
		return mkwrite_borrowed(vmf, obj);

	err = mkwrite_hook(obj, folio, access->index);
	if (err)
		ret = err == -EAGAIN ? VM_FAULT_NOPAGE : fault_error(obj, err);
	else
		ret = fault_admit(vmf, access, folio);
	if (ret) {
		folio_unlock(folio);
		return ret;
	}

	if (altmmap_counts_areas(obj))
		altmmap_area_count(vmf->vma);
	this_cpu_inc(obj->counts->write_faults);
	altmmap_object_touch(obj, false);
	return VM_FAULT_LOCKED;
}

/* Only ->fault can drop the VMA's lock for a delay, so a store without a pass is sent there. */
static vm_fault_t mkwrite_inject(const struct altmmap_access *access, bool *judged)
{
	int err;

	if (!altmmap_inject_covers(access->obj, access->kinds, access->index, access->index + 1))
		return 0;
	*judged = altmmap_pass_take(access, &err) && !err;
	if (*judged)
		return 0;
	altmmap_store_unmap(access->obj, access->index, access->index + 1);
	return VM_FAULT_NOPAGE;
}

vm_fault_t altmmap_page_mkwrite(struct vm_fault *vmf)
{
	struct altmmap_access access = fault_access(vmf);
	bool judged = false;
	vm_fault_t ret = mkwrite_inject(&access, &judged) ?: mkwrite_handle(vmf, &access);

	/* This store will be back, and is not to be a second hit. */
	if (judged && ret == VM_FAULT_NOPAGE)
		altmmap_pass_grant(&access, 0, ret);
	trace_altmmap_mkwrite(access.obj, access.index, true, ret);
	return ret;
}
