// SPDX-License-Identifier: GPL-2.0
/* Snapshots: read-only objects that borrow every page. Their own stores stay empty. */

#include "snapshot/heir.h"
#include "snapshot/snapshot.h"
#include "store/barrier.h"
#include "store/restore.h"

/* Make the new and still unreachable @obj a cut of @origin. */
int altmmap_snapshot_take(struct altmmap_object *obj, struct altmmap_object *origin)
{
	struct altmmap_loan *loan = altmmap_loan_open(origin, ALTMMAP_SNAPSHOT, ALTMMAP_MAX_SNAPSHOTS);

	if (!IS_ERR(loan))
		altmmap_heir_start(obj, loan);
	return PTR_ERR_OR_ZERO(loan);
}

int altmmap_rollback(struct altmmap_object *obj, struct altmmap_object *snapshot)
{
	struct altmmap_loan *loan = altmmap_loan(snapshot);
	int err;

	if (!altmmap_tracked(obj))
		return -EOPNOTSUPP;
	if (loan->origin != obj)
		return -EXDEV;

	err = altmmap_barrier_lock(obj);
	if (!err) {
		err = altmmap_restore(obj, &loan->image);
		altmmap_barrier_unlock(obj);
	}
	return err;
}
