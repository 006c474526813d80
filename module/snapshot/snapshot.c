// SPDX-License-Identifier: GPL-2.0
/* Snapshots: read-only objects whose pages are an image of their origin. */

#include <linux/slab.h>

#include "snapshot/snapshot.h"
#include "store/barrier.h"
#include "store/folios.h"
#include "store/image.h"
#include "store/restore.h"
#include "store/revoke.h"

/* So few that no number of forks, each copying them all, overflows the folio's counts. */
#define ZEROES_MAX_REFS 256

static int snapshot_cut(struct altmmap_object *origin, struct altmmap_image *image)
{
	int err = altmmap_barrier_lock(origin);

	if (err)
		return err;

	image->end = altmmap_end(origin);
	if (origin->nr_snapshots == ALTMMAP_MAX_SNAPSHOTS)
		err = -EMFILE;
	else
		err = altmmap_barrier_protect(origin, 0, ALTMMAP_END) ?:
		      altmmap_barrier_freeze(origin, image);
	if (!err)
		WRITE_ONCE(origin->nr_snapshots, origin->nr_snapshots + 1);
	altmmap_barrier_unlock(origin);
	return err;
}

/* Make the new and still unreachable @snapshot a cut of @origin. */
int altmmap_snapshot_take(struct altmmap_object *snapshot, struct altmmap_object *origin)
{
	struct altmmap_image *image;
	int err;

	if (!altmmap_tracked(origin))
		return -EOPNOTSUPP;
	image = kzalloc(sizeof(*image), GFP_KERNEL_ACCOUNT);
	if (!image)
		return -ENOMEM;

	image->mapping = snapshot->inode->i_mapping;
	err = snapshot_cut(origin, image);
	if (err) {
		kfree(image);
		return err;
	}

	snapshot->origin = altmmap_object_get(origin);
	snapshot->image = image;
	altmmap_object_set_size(snapshot, image->size);
	return 0;
}

/* Called as the snapshot's inode is evicted. */
void altmmap_snapshot_drop(struct altmmap_object *snapshot)
{
	struct altmmap_object *origin = snapshot->origin;

	down_write(&origin->barrier);
	altmmap_image_detach(origin, snapshot->image);
	WRITE_ONCE(origin->nr_snapshots, origin->nr_snapshots - 1);
	if (!origin->inode)
		altmmap_images_prune(origin);
	altmmap_barrier_unlock(origin);

	altmmap_image_free(origin, snapshot->image);
	kfree(snapshot->image);
	if (snapshot->zeroes)
		folio_put(snapshot->zeroes);
	snapshot->image = NULL;
	snapshot->origin = NULL;
	altmmap_object_put(origin);
}

static struct folio *zeroes_get(struct altmmap_object *snapshot)
{
	struct folio *folio;

	xa_lock(&snapshot->store);
	folio = snapshot->zeroes;
	if (folio && folio_ref_count(folio) < ZEROES_MAX_REFS && !folio_test_hwpoison(folio))
		folio_get(folio);
	else
		folio = NULL;
	xa_unlock(&snapshot->store);
	return folio;
}

/* The kernel's own zero page cannot be returned from ->fault. Returns the folio locked. */
static struct folio *snapshot_zeroes(struct altmmap_object *snapshot)
{
	struct folio *folio, *old;

	while ((folio = zeroes_get(snapshot))) {
		folio_lock(folio);
		/* Once it is replaced, no reference is sure to outlast this lock. */
		if (READ_ONCE(snapshot->zeroes) == folio)
			return folio;
		altmmap_folio_release(folio);
	}

	folio = folio_alloc(ALTMMAP_GFP, 0);
	if (!folio)
		return ERR_PTR(-ENOMEM);
	__folio_mark_uptodate(folio);
	__folio_set_locked(folio);
	folio_get(folio);

	xa_lock(&snapshot->store);
	old = snapshot->zeroes;
	WRITE_ONCE(snapshot->zeroes, folio);
	xa_unlock(&snapshot->store);
	if (old) {
		/* Older pages of zeroes are only ever locked after newer ones. */
		altmmap_outwait_faults(old);
		folio_put(old);
	}
	return folio;
}

/* The folio to map at @index, locked and with a reference; errors as altmmap_image_lock()'s. */
struct folio *altmmap_snapshot_lock(struct altmmap_object *snapshot, pgoff_t index)
{
	return altmmap_image_lock(snapshot->origin, snapshot->image, index) ?:
	       snapshot_zeroes(snapshot);
}

int altmmap_rollback(struct altmmap_object *obj, struct altmmap_object *snapshot)
{
	int err;

	if (!altmmap_tracked(obj))
		return -EOPNOTSUPP;
	if (snapshot->origin != obj)
		return -EXDEV;

	err = altmmap_barrier_lock(obj);
	if (!err) {
		err = altmmap_restore(obj, snapshot->image);
		altmmap_barrier_unlock(obj);
	}
	return err;
}
