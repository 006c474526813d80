// SPDX-License-Identifier: GPL-2.0
/* Snapshots and clones: new objects that borrow every page. A snapshot is one that nobody writes. */

#include "share/find.h"
#include "share/member.h"
#include "share/restore.h"
#include "share/share.h"
#include "snapshot/snapshot.h"
#include "store/barrier.h"

/* Where @origin counts those of the kind of @obj. */
static atomic_t *derived_count(struct altmmap_object *origin, struct altmmap_object *obj)
{
	return altmmap_is_snapshot(obj) ? &origin->nr_snapshots : &origin->nr_clones;
}

/* Make the new and still unreachable @obj a snapshot or a clone, as its flags say, of @file's. */
int altmmap_derive(struct altmmap_object *obj, struct file *file)
{
	int limit = altmmap_is_snapshot(obj) ? ALTMMAP_MAX_SNAPSHOTS : ALTMMAP_MAX_CLONES;
	struct altmmap_object *origin = file->private_data;

	if (!altmmap_tracked(origin))
		return -EOPNOTSUPP;
	if (!atomic_add_unless(derived_count(origin, obj), 1, limit))
		return -EMFILE;
	obj->origin = altmmap_object_get(origin);
	return altmmap_share_from(obj, origin, !(file->f_mode & FMODE_WRITE));
}

/* The inode of @obj is being evicted. */
void altmmap_derived_end(struct altmmap_object *obj)
{
	if (obj->origin) {
		atomic_dec(derived_count(obj->origin, obj));
		altmmap_object_put(obj->origin);
	}
}

int altmmap_rollback(struct altmmap_object *obj, struct altmmap_object *snapshot, bool idle)
{
	int err;

	if (!altmmap_tracked(obj))
		return -EOPNOTSUPP;
	if (snapshot->origin != obj)
		return -EXDEV;

	err = altmmap_barrier_lock(obj);
	if (!err) {
		err = altmmap_restore(obj, altmmap_table_of(snapshot), snapshot->size, idle);
		altmmap_barrier_unlock(obj);
	}
	return err;
}

/* The pages that have been saved for @snapshot, or handed over to it. */
unsigned long altmmap_snapshot_pages(struct altmmap_object *snapshot)
{
	return altmmap_table_shelved(altmmap_table_of(snapshot));
}
