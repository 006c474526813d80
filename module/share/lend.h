/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_LEND_H
#define ALTMMAP_LEND_H

#include "share/member.h"

bool altmmap_lend_at_once(struct folio *folio);
int altmmap_lend(struct folio *folio, pgoff_t index);

pgoff_t altmmap_next_shared(struct altmmap_object *obj, pgoff_t index, pgoff_t end);
void altmmap_lend_keep_hole(struct altmmap_object *obj, struct folio *folio);
void altmmap_lend_set_aside(struct altmmap_object *obj, struct folio *folio);
void altmmap_lend_own(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
void altmmap_lend_hand_over(struct altmmap_object *obj, pgoff_t start, pgoff_t end);

/* These are described with struct altmmap_sharing_ops. */
bool altmmap_lend_is_private(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
void altmmap_lend_withdraw(struct altmmap_object *obj, struct folio *folio);
int altmmap_lend_change(struct altmmap_object *obj, struct folio *folio, pgoff_t start, pgoff_t end,
			unsigned long slack);
int altmmap_lend_prepare(struct altmmap_object *obj, struct folio *folio, pgoff_t start,
			 pgoff_t end, unsigned long slack);
void altmmap_lend_settle(struct altmmap_object *obj, bool keep);

#endif
