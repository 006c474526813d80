/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_FAMILY_H
#define ALTMMAP_FAMILY_H

#include "share/table.h"

void altmmap_family_start(struct altmmap_table *table, struct altmmap_pool *pool,
			  struct altmmap_quota *quota, struct altmmap_object *obj);
void altmmap_family_join(struct altmmap_table *table, struct altmmap_table *relative);
struct altmmap_object *altmmap_family_leave(struct altmmap_table *table);
bool altmmap_family_of_one(struct altmmap_table *table);

void altmmap_family_unmap(struct altmmap_table *table, struct folio *folio);
bool altmmap_only_readers_share(struct altmmap_table *table, pgoff_t start, pgoff_t end);
void altmmap_edit_end(struct altmmap_edit *edit);
void altmmap_table_reset(struct altmmap_table *table, struct address_space *home);

#endif
