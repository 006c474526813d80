/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_FIND_H
#define ALTMMAP_FIND_H

#include "share/table.h"

struct folio *altmmap_table_lock(struct altmmap_table *table, pgoff_t index, bool quietly);
int altmmap_table_load(struct altmmap_table *table, pgoff_t index);
struct folio *altmmap_table_lock_loaded(struct altmmap_table *table, pgoff_t index, bool quietly);
int altmmap_table_read(struct altmmap_table *table, pgoff_t index, void *page);

pgoff_t altmmap_table_next_data(struct altmmap_table *table, pgoff_t index, pgoff_t end);
pgoff_t altmmap_diff_next_page(struct altmmap_diff *diff, pgoff_t index);
unsigned long altmmap_table_shelved(struct altmmap_table *table);

#endif
