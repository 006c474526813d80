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

/* Snapshots are the images that can be mapped. */
unsigned int altmmap_snapshot_count(struct altmmap_object *origin)
{
	struct altmmap_image *image;
	unsigned int nr = 0;

	mutex_lock(&origin->images_lock);
	list_for_each_entry(image, &origin->images, link)
		nr += !!image->mapping;
	mutex_unlock(&origin->images_lock);
	return nr;
}

static int snapshot_cut(struct altmmap_object *origin, struct altmmap_image *image)
{
	int err = altmmap_barrier_lock(origin);

	if (err)
		return err;

	image->end = altmmap_end(origin);
	if (altmmap_snapshot_count(origin) == ALTMMAP_MAX_SNAPSHOTS)
		err = -EMFILE;
	else
		err = altmmap_barrier_protect(origin, 0, ALTMMAP_END) ?:
		      altmmap_barrier_freeze(origin, image);
	altmmap_barrier_unlock(origin);
	return err;
}

/* Make the new and still unreachable @obj a cut of @origin. */
int altmmap_snapshot_take(struct altmmap_object *obj, struct altmmap_object *origin)
{
	struct altmmap_snapshot *snapshot;
	int err;

	if (!altmmap_tracked(origin))
		return -EOPNOTSUPP;
	snapshot = kzalloc(sizeof(*snapshot), GFP_KERNEL_ACCOUNT);
	if (!snapshot)
		return -ENOMEM;

	snapshot->image.mapping = &obj->mapping;
	err = snapshot_cut(origin, &snapshot->image);
	if (err) {
		kfree(snapshot);
		return err;
	}

	spin_lock_init(&snapshot->lock);
	snapshot->origin = altmmap_object_get(origin);
	obj->source = snapshot;
	altmmap_object_set_size(obj, snapshot->image.size);
	return 0;
}

/* Called as any object's inode is evicted. */
void altmmap_snapshot_drop(struct altmmap_object *obj)
{
	struct altmmap_snapshot *snapshot = altmmap_snapshot(obj);
	struct altmmap_object *origin;

	if (!snapshot)
		return;
	origin = snapshot->origin;
	down_write(&origin->barrier);
	altmmap_image_detach(origin, &snapshot->image);
	if (!origin->inode)
		altmmap_images_prune(origin);
	altmmap_barrier_unlock(origin);

	altmmap_image_free(origin, &snapshot->image);
	if (snapshot->zeroes)
		folio_put(snapshot->zeroes);
	obj->source = NULL;
	kfree(snapshot);
	altmmap_object_put(origin);
}

static struct folio *zeroes_get(struct altmmap_snapshot *snapshot)
{
	struct folio *folio;

	spin_lock(&snapshot->lock);
	folio = snapshot->zeroes;
	if (folio && folio_ref_count(folio) < ZEROES_MAX_REFS && !folio_test_hwpoison(folio))
		folio_get(folio);
	else
		folio = NULL;
	spin_unlock(&snapshot->lock);
	return folio;
}

/* The kernel's own zero page cannot be returned from ->fault. Returns the folio locked. */
static struct folio *snapshot_zeroes(struct altmmap_snapshot *snapshot)
{
	struct folio *folio, *old;

	while ((folio = zeroes_get(snapshot))) {
		folio_lock(folio);
		/* Once it is replaced, no reference is sure to outlast this lock. */
		if (READ_ONCE(snapshot->zeroes) == folio)
			return folio;
		altmmap_folio_release(folio);
	}

	folio = folio_alloc(ALTMMAP_GFP_LOOSE | __GFP_ZERO, 0);
	if (!folio)
		return ERR_PTR(-ENOMEM);
	__folio_mark_uptodate(folio);
	__folio_set_locked(folio);
	folio_get(folio);

	spin_lock(&snapshot->lock);
	old = snapshot->zeroes;
	WRITE_ONCE(snapshot->zeroes, folio);
	spin_unlock(&snapshot->lock);
	if (old) {
		/* Older pages of zeroes are only ever locked after newer ones. */
		altmmap_outwait_faults(old);
		folio_put(old);
	}
	return folio;
}

/* The folio to map at @index, locked and with a reference; errors as altmmap_image_lock()'s. */
struct folio *altmmap_snapshot_lock(struct altmmap_snapshot *snapshot, pgoff_t index)
{
	return altmmap_image_lock(snapshot->origin, &snapshot->image, index) ?:
	       snapshot_zeroes(snapshot);
}

int altmmap_rollback(struct altmmap_object *obj, struct altmmap_snapshot *snapshot)
{
	int err;

	if (!altmmap_tracked(obj))
		return -EOPNOTSUPP;
	if (snapshot->origin != obj)
		return -EXDEV;

	err = altmmap_barrier_lock(obj);
	if (!err) {
		err = altmmap_restore(obj, &snapshot->image);
		altmmap_barrier_unlock(obj);
	}
	return err;
}
