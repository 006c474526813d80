/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_BORROW_H
#define ALTMMAP_BORROW_H

#include "share/member.h"
#include "store/sharing.h"

void altmmap_borrow_replaced(struct altmmap_object *obj, pgoff_t index, struct folio *from);
void altmmap_borrow_end(struct altmmap_object *obj);

/* These are described with struct altmmap_sharing_ops. */
struct folio *altmmap_borrow(struct altmmap_object *obj, pgoff_t index, enum altmmap_use use);
void altmmap_borrow_gather(struct altmmap_object *obj, pgoff_t index, pgoff_t end,
			   struct altmmap_borrowed *batch);
bool altmmap_borrow_last_user(struct altmmap_object *obj, pgoff_t index);
void altmmap_borrow_unmap(struct altmmap_object *obj, pgoff_t start, pgoff_t end);

#endif
