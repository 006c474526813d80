// SPDX-License-Identifier: GPL-2.0
/* What the kernel may do to our page cache unasked: read it, split it, move it, or poison it. */

#include <linux/highmem.h>

#include "store/aops.h"
#include "store/sharing.h"
#include "store/space.h"

/* Unless the poisoned folio leaves, the kernel takes the failure for unhandled. */
static int store_error_remove(struct address_space *mapping, struct folio *folio)
{
	XA_STATE(xas, &mapping->i_pages, folio->index);
	struct folio *stand_in;

	if (folio_mapped(folio) || folio_test_large(folio))
		return -EBUSY;
	stand_in = folio_alloc(ALTMMAP_GFP_TRY, 0);
	if (!stand_in)
		return -ENOMEM;

	/*
	 * @folio has been uncharged, which replace_page_cache_folio() warns of.
	 * The stand-in has no cgroup either, and so must stay off the LRU.
	 */
	folio_set_dirty(stand_in);
	/* A blank folio has lost nothing. */
	if (!folio_test_dirty(folio))
		__folio_mark_uptodate(stand_in);
	folio_detach_private(folio);
	stand_in->mapping = mapping;
	stand_in->index = folio->index;
	lruvec_stat_add_folio(stand_in, NR_FILE_PAGES);
	lruvec_stat_sub_folio(folio, NR_FILE_PAGES);

	xas_lock_irq(&xas);
	xas_store(&xas, stand_in);
	folio->mapping = NULL;
	xas_unlock_irq(&xas);
	folio_put(folio);
	return 0;
}

ALTMMAP_ERROR_REMOVE_GLUE(store_error_remove)

/* Eviction asks this of a blank folio, and a split of one that altmmap_store_keep_whole() marked. */
static bool store_release(struct folio *folio, gfp_t gfp)
{
	if (!folio_test_large(folio) || folio_next_index(folio) > altmmap_end(folio_get_private(folio)))
		return false;
	folio_detach_private(folio);
	return true;
}

static void store_invalidate(struct folio *folio, size_t offset, size_t length)
{
	if (length == folio_size(folio))
		folio_detach_private(folio);
}

static int read_absent_page(struct altmmap_object *obj, pgoff_t index, struct page *page)
{
	struct folio *from = NULL;
	int err = 0;

	/* Loading takes the barrier, which must not be waited for under a folio's lock. */
	if (obj->flags & ALTMMAP_BACKED)
		return -EIO;
	if (altmmap_borrows(obj, index))
		from = obj->sharing->peek(obj, index);
	if (IS_ERR(from))
		return -EIO;

	if (!from)
		clear_highpage(page);
	else if (altmmap_poisoned(from, index))
		err = -EIO;
	else
		copy_highpage(page, folio_file_page(from, index));
	if (from)
		altmmap_folio_release(from);
	return err;
}

/*
 * read_cache_folio(), as for a build ID or a uprobe, adds a folio of its own where the
 * store has none. The caller gets the right bytes in that folio, but the store does not
 * keep it. The folio leaves before it is unlocked, so whoever finds it looks again.
 */
static int store_read_folio(struct file *file, struct folio *folio)
{
	struct altmmap_object *obj = altmmap_mapping_object(folio->mapping);
	int err = 0;
	long i;

	/* The kernel's new folios are clean, so this one stands in for poison. */
	if (folio_test_dirty(folio)) {
		folio_unlock(folio);
		return -EIO;
	}

	for (i = 0; i < folio_nr_pages(folio) && !err; i++)
		err = read_absent_page(obj, folio->index + i, folio_page(folio, i));
	flush_dcache_folio(folio);

	/* Read-ahead has no reference of its own. */
	folio_get(folio);
	altmmap_space_remove(folio);
	if (!err)
		folio_mark_uptodate(folio);
	altmmap_folio_release(folio);
	return err;
}

/* khugepaged leaves dirty folios alone, and gives up where read-ahead has added nothing. */
const struct address_space_operations altmmap_object_aops = {
	.read_folio	= store_read_folio,
	.dirty_folio	= noop_dirty_folio,
	.migrate_folio	= filemap_migrate_folio,
	.release_folio	= store_release,
	.invalidate_folio = store_invalidate,
	ALTMMAP_ERROR_REMOVE(store_error_remove),
};

const struct address_space_operations altmmap_plain_aops = {
	.dirty_folio	= noop_dirty_folio,
	.migrate_folio	= filemap_migrate_folio,
	ALTMMAP_ERROR_REMOVE(store_error_remove),
};
