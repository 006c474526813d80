/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Every difference between kernel versions. The rest of the module is written
 * for the newest; each test names the release that brought the change.
 * Kbuild refuses anything older than 6.1.
 */
#ifndef ALTMMAP_COMPAT_H
#define ALTMMAP_COMPAT_H

#include <linux/version.h>

#define ALTMMAP_SINCE(major, minor) (LINUX_VERSION_CODE >= KERNEL_VERSION(major, minor, 0))

#if ALTMMAP_SINCE(6, 3)
#include <linux/filelock.h>
#endif
#include <linux/fs.h>
/* This header needs the one above. */
#include <linux/fileattr.h>
#include <linux/list_lru.h>
#include <linux/mm.h>
#include <linux/namei.h>
#include <linux/pagemap.h>
#if !ALTMMAP_SINCE(6, 12)
#include <linux/pagevec.h>
#endif
#include <linux/sched/coredump.h>
#include <linux/shrinker.h>
#include <linux/splice.h>
#include <linux/swap.h>
#include <linux/writeback.h>

/* Memory management */

#if !ALTMMAP_SINCE(6, 3)
#define vm_flags_init(vma, flags) ((vma)->vm_flags = (flags))
#define vm_flags_set(vma, flags) ((vma)->vm_flags |= (flags))

/* Not exported. Each base page of a file folio counts its PMD mappings too. */
static inline int altmmap_folio_mapcount(struct folio *folio)
{
	int whole = folio_test_large(folio) ? folio_entire_mapcount(folio) : 0;
	int count = whole;
	long i;

	for (i = 0; i < folio_nr_pages(folio); i++)
		count += atomic_read(&folio_page(folio, i)->_mapcount) + 1 -
			 (ALTMMAP_SINCE(6, 2) ? 0 : whole);
	return count;
}

#define folio_mapcount altmmap_folio_mapcount
#elif !ALTMMAP_SINCE(6, 10)
/* For a large folio, it calls a function that is not exported. */
static inline int altmmap_folio_mapcount(struct folio *folio)
{
	int count = folio_test_large(folio) ? folio_entire_mapcount(folio) : 0;
	long i;

	for (i = 0; i < folio_nr_pages(folio); i++)
		count += atomic_read(&folio_page(folio, i)->_mapcount) + 1;
	return count;
}

#define folio_mapcount altmmap_folio_mapcount
#endif

#if !ALTMMAP_SINCE(6, 4)
static inline void altmmap_account_reclaimed(unsigned long pages)
{
	if (current->reclaim_state)
		current->reclaim_state->reclaimed_slab += pages;
}

#define mm_account_reclaimed_pages altmmap_account_reclaimed
#endif

#if !ALTMMAP_SINCE(6, 5)
#define folio_next_index(folio) ((folio)->index + folio_nr_pages(folio))
#endif

#if ALTMMAP_SINCE(6, 6)
#define altmmap_fault_order_t unsigned int
#define ALTMMAP_FAULT_PMD (PMD_SHIFT - PAGE_SHIFT)
#else
#define altmmap_fault_order_t enum page_entry_size
#define ALTMMAP_FAULT_PMD PE_SIZE_PMD

static inline void altmmap_release_fault_lock(struct vm_fault *vmf)
{
	mmap_read_unlock(vmf->vma->vm_mm);
}

#define release_fault_lock altmmap_release_fault_lock
#endif

/*
 * The THP settings are not exported; the kernel applies them by calling
 * ->huge_fault or not. Where it calls that for DAX alone, ->fault has to
 * decide from the part of them that it can see.
 */
static inline bool altmmap_fault_may_be_huge(struct vm_area_struct *vma)
{
#if ALTMMAP_SINCE(6, 7)
	return false;
#else
	return !(vma->vm_flags & VM_NOHUGEPAGE) && !test_bit(MMF_DISABLE_THP, &vma->vm_mm->flags);
#endif
}

/*
 * Keep the kernel from mapping more of @page's large folio than @page. Returns
 * 0 if the fault should go on as usual, or else its result. The folio is
 * locked and the PMD does not map it.
 */
static inline int altmmap_leave_pte(pte_t *pte, unsigned long address, void *data)
{
	return 0;
}

static inline vm_fault_t altmmap_map_one_page(struct vm_fault *vmf, struct folio *folio,
					      struct page *page)
{
#if ALTMMAP_SINCE(6, 15)
	/*
	 * This would take userfaultfd's marker for a rival's PTE, and the fault would
	 * repeat. Without a marker in it, MADV_DONTNEED can free the table made below.
	 */
	if (!(vmf->flags & FAULT_FLAG_ORIG_PTE_VALID) || pte_none(vmf->orig_pte))
		return vmf_insert_page_mkwrite(vmf, page, false);
#endif
	/* With a page table in the way, older kernels map one page; under userfaultfd, all do. */
	if (folio_test_pmd_mappable(folio) &&
	    apply_to_page_range(vmf->vma->vm_mm, vmf->address & PAGE_MASK, PAGE_SIZE,
				altmmap_leave_pte, NULL))
		return VM_FAULT_OOM;
	return 0;
}

static inline struct folio *altmmap_vma_alloc_folio(gfp_t gfp, int order,
						    struct vm_area_struct *vma, unsigned long address)
{
#if ALTMMAP_SINCE(6, 13)
	return vma_alloc_folio(gfp, order, vma, address);
#else
	return vma_alloc_folio(gfp, order, vma, address, false);
#endif
}

/* Empty this CPU's batches of folios for the LRU lists. Releasing nothing is the exported way. */
static inline void altmmap_lru_drain(void)
{
#if ALTMMAP_SINCE(6, 5)
	struct folio_batch none;

	folio_batch_init(&none);
	__folio_batch_release(&none);
#else
	struct pagevec none;

	pagevec_init(&none);
	__pagevec_release(&none);
#endif
}

#if !ALTMMAP_SINCE(6, 12)
static inline void altmmap_set_order_range(struct address_space *mapping, int min, int max)
{
	mapping_set_large_folios(mapping);
}

#define mapping_set_folio_order_range altmmap_set_order_range
#endif

#if ALTMMAP_SINCE(6, 8)
#define ALTMMAP_ERROR_REMOVE_GLUE(...)
#define ALTMMAP_ERROR_REMOVE(fn) .error_remove_folio = fn
#else
#define generic_error_remove_folio(mapping, folio) generic_error_remove_page(mapping, &(folio)->page)
#define ALTMMAP_ERROR_REMOVE_GLUE(fn)						\
static int fn##_page(struct address_space *mapping, struct page *page)		\
{										\
	return fn(mapping, page_folio(page));					\
}
#define ALTMMAP_ERROR_REMOVE(fn) .error_remove_page = fn##_page
#endif

#if ALTMMAP_SINCE(6, 7)
static inline struct shrinker *altmmap_shrinker_start(const struct shrinker *ops)
{
	struct shrinker *shrinker = shrinker_alloc(SHRINKER_MEMCG_AWARE, "altmmap");

	if (shrinker) {
		shrinker->count_objects = ops->count_objects;
		shrinker->scan_objects = ops->scan_objects;
		shrinker_register(shrinker);
	}
	return shrinker;
}
#else
static inline struct shrinker *altmmap_shrinker_start(struct shrinker *ops)
{
	ops->flags = SHRINKER_MEMCG_AWARE;
	ops->seeks = DEFAULT_SEEKS;
	return register_shrinker(ops, "altmmap") ? NULL : ops;
}

#define shrinker_free unregister_shrinker
#endif

#if !ALTMMAP_SINCE(6, 8)
#define list_lru_add_obj list_lru_add
#define list_lru_del_obj list_lru_del
#endif

/* Files and inodes */

#if !ALTMMAP_SINCE(6, 3)
#define mnt_idmap user_namespace
#define nop_mnt_idmap init_user_ns
#define file_mnt_idmap file_mnt_user_ns
#endif

#if ALTMMAP_SINCE(6, 2)
#define altmmap_acl_holder_t struct dentry *
#define altmmap_acl_holder(dentry) (dentry)
#define altmmap_acl_inode(holder) d_inode(holder)
#else
#define altmmap_acl_holder_t struct inode *
#define altmmap_acl_holder(dentry) d_inode(dentry)
#define altmmap_acl_inode(holder) (holder)
#endif

#if ALTMMAP_SINCE(6, 2) || !defined(CONFIG_FS_POSIX_ACL)
#define ALTMMAP_ACL_HANDLERS
#else
#define ALTMMAP_ACL_HANDLERS &posix_acl_access_xattr_handler, &posix_acl_default_xattr_handler,
#endif

#if !ALTMMAP_SINCE(6, 5)
#define copy_splice_read generic_file_splice_read
#endif

#if !ALTMMAP_SINCE(6, 6)
#define generic_fillattr(idmap, mask, inode, stat) \
	((void)(mask), generic_fillattr(idmap, inode, stat))
#define inode_get_ctime(inode) ((inode)->i_ctime)
#define inode_set_ctime_to_ts(inode, ts) ((inode)->i_ctime = (ts))
#endif

#if !ALTMMAP_SINCE(6, 7)
#define inode_get_mtime(inode) ((inode)->i_mtime)
#define inode_set_mtime_to_ts(inode, ts) ((inode)->i_mtime = (ts))

static inline void altmmap_inode_init_ts(struct inode *inode)
{
	inode->i_atime = current_time(inode);
	inode->i_mtime = inode->i_atime;
	inode_set_ctime_to_ts(inode, inode->i_atime);
}

#define simple_inode_init_ts altmmap_inode_init_ts
#endif

#if !ALTMMAP_SINCE(6, 8)
#define splice_copy_file_range(in, from, out, to, length) \
	generic_copy_file_range(in, from, out, to, length, 0)
#endif

#if ALTMMAP_SINCE(6, 15)
#define altmmap_mkdir_t struct dentry *
#define altmmap_mkdir_result(err) ERR_PTR(err)
#else
#define altmmap_mkdir_t int
#define altmmap_mkdir_result(err) (err)
#endif

static inline struct dentry *altmmap_lookup(struct mnt_idmap *idmap, struct qstr name,
					    struct dentry *dir)
{
#if ALTMMAP_SINCE(6, 16)
	return lookup_one_unlocked(idmap, &name, dir);
#else
	return lookup_one_unlocked(idmap, name.name, dir, name.len);
#endif
}

#if !ALTMMAP_SINCE(6, 17)
#define file_kattr fileattr
#endif

#if ALTMMAP_SINCE(6, 19)
#define altmmap_kill_tree kill_anon_super
#else
#define altmmap_kill_tree kill_litter_super

static inline void d_make_persistent(struct dentry *dentry, struct inode *inode)
{
	d_instantiate(dentry, inode);
	dget(dentry);
	if (d_unhashed(dentry))
		d_rehash(dentry);
}
#endif

#ifndef for_each_alias
#define for_each_alias(alias, inode) hlist_for_each_entry(alias, &(inode)->i_dentry, d_u.d_alias)
#endif

#if ALTMMAP_SINCE(7, 3)
#define ALTMMAP_CREATE_MODE(mode) umode_t mode
#else
#define ALTMMAP_CREATE_MODE(mode) umode_t mode, bool excl
#endif

/* The driver core */

#if ALTMMAP_SINCE(6, 3)
#define altmmap_devnode_device const struct device
#else
#define altmmap_devnode_device struct device
#endif

#if ALTMMAP_SINCE(6, 4)
#define altmmap_class_create(name) class_create(name)
#else
#define altmmap_class_create(name) class_create(THIS_MODULE, name)
#endif

/*
 * mprotect and userfaultfd's write-protection take all PTEs of a large folio for dirty
 * if one is, and then make them writable without a fault. Its pages cannot be told apart.
 * arm64's contiguous PTEs share one dirty state, to the same effect, in earlier kernels too.
 */
#define ALTMMAP_SPREADS_DIRTY (ALTMMAP_SINCE(6, 17) || IS_ENABLED(CONFIG_ARM64_CONTPTE))

#endif
