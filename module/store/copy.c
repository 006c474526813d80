// SPDX-License-Identifier: GPL-2.0
/*
 * The copies that images keep. They are base pages, in no page cache, and never
 * change. One serves every image that lacks the page; its ->private counts them.
 * That count and the lists of spares borrow the lock of the object's open pages.
 */

#include <linux/highmem.h>
#include <linux/string.h>

#include "store/copy.h"
#include "store/folios.h"
#include "store/trim.h"

/* Spare pages of all images together. They are charged to a cgroup, but to no limit of ours. */
#define SPARES_MAX 2048
static atomic_t nr_spares;

static bool spare_give(struct llist_head *spares, struct folio *copy)
{
	/* A stale TLB entry or a pipe may still show it, and it must not change under them. */
	if (folio_ref_count(copy) != 1 || folio_test_hwpoison(copy) ||
	    !atomic_add_unless(&nr_spares, 1, SPARES_MAX))
		return false;
	llist_add((struct llist_node *)&copy->lru, spares);
	return true;
}

static struct folio *spare_take(struct altmmap_object *obj, struct llist_head *spares)
{
	struct llist_node *node;

	if (llist_empty(spares))
		return NULL;
	xa_lock(&obj->open);
	node = llist_del_first(spares);
	xa_unlock(&obj->open);
	if (!node)
		return NULL;
	atomic_dec(&nr_spares);
	return container_of((struct list_head *)node, struct folio, lru);
}

void altmmap_spares_free(struct altmmap_object *obj, struct llist_head *spares)
{
	struct folio *spare;

	while ((spare = spare_take(obj, spares)))
		folio_put(spare);
}

/*
 * Save @obj's page at @index, which is in the locked @folio. Returns ALTMMAP_ZEROES,
 * ALTMMAP_POISON, or a copy with ALTMMAP_COPY_USES uses.
 */
void *altmmap_copy_new(struct altmmap_object *obj, struct llist_head *spares, struct folio *folio,
		       pgoff_t index)
{
	void *data = altmmap_folio_byte(folio, altmmap_bytes(index));
	struct folio *copy;

	if (altmmap_poisoned(folio, index))
		return ALTMMAP_POISON;
	if (!memchr_inv(data, 0, PAGE_SIZE))
		return ALTMMAP_ZEROES;

	while (altmmap_quota_charge(obj->quota, 1))
		if (!altmmap_make_room(obj->quota, 1))
			return ERR_PTR(-ENOSPC);
	copy = spare_take(obj, spares) ?: folio_alloc(ALTMMAP_GFP_LOOSE, 0);
	if (!copy) {
		altmmap_quota_uncharge(obj->quota, 1);
		return ERR_PTR(-ENOMEM);
	}

	copy_page(folio_address(copy), data);
	flush_dcache_folio(copy);
	copy->page.private = ALTMMAP_COPY_USES;
	/* Not __folio_mark_uptodate(): a lookup of a spare's former use may be locking it. */
	folio_mark_uptodate(copy);
	return copy;
}

/* Give up @uses of @copy. After the last it goes to @spares, if given, or is freed. */
void altmmap_copy_put(struct altmmap_object *obj, struct folio *copy, unsigned long uses,
		      struct llist_head *spares)
{
	xa_lock(&obj->open);
	copy->page.private -= uses;
	uses = copy->page.private;
	xa_unlock(&obj->open);
	if (uses)
		return;

	altmmap_quota_uncharge(obj->quota, 1);
	if (!spares || !spare_give(spares, copy))
		folio_put(copy);
}
