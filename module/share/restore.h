/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_RESTORE_H
#define ALTMMAP_RESTORE_H

#include "share/table.h"

int altmmap_restore(struct altmmap_object *obj, struct altmmap_table *table, loff_t size, bool idle);
int altmmap_restore_range(struct altmmap_object *obj, struct altmmap_table *table, pgoff_t start,
			  pgoff_t end);
int altmmap_copy_range(struct altmmap_object *origin, loff_t from, struct altmmap_object *obj,
		       loff_t to, loff_t length);

#endif
