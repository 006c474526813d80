/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_GUARD_H
#define ALTMMAP_GUARD_H

#include "backing/journal.h"

/* The name that a file was attached under. */
struct altmmap_file_place {
	struct dentry *dir;		/* with a reference; NULL if it had none */
	struct name_snapshot name;
	bool linked;			/* the file has had some name */
};

/* How a file and its journal were left. Only the commit worker uses it, once attached. */
struct altmmap_guard {
	struct altmmap_file_place file, log;
	struct kstat stat;
	bool dirty;			/* some filesystems leave pages so after a flush */
};

int altmmap_guard_start(struct altmmap_guard *guard, struct altmmap_journal *journal);
void altmmap_guard_stop(struct altmmap_guard *guard);
int altmmap_guard_check(struct altmmap_guard *guard, struct altmmap_journal *journal);
int altmmap_guard_confirm(struct altmmap_guard *guard, struct altmmap_journal *journal);
void altmmap_guard_update(struct altmmap_guard *guard, struct altmmap_journal *journal);

#endif
