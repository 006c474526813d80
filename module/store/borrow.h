/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_BORROW_H
#define ALTMMAP_BORROW_H

#include "store/loan.h"

struct folio *altmmap_borrow(struct altmmap_object *obj, pgoff_t index);
struct folio *altmmap_borrow_quietly(struct altmmap_object *obj, pgoff_t index);
struct folio *altmmap_borrow_exclusive(struct altmmap_object *obj, pgoff_t index);
int altmmap_borrow_load(struct altmmap_object *obj, pgoff_t index, bool exclusive);
pgoff_t altmmap_borrow_next(struct altmmap_loan *loan, pgoff_t index, pgoff_t end);
pgoff_t altmmap_next_data(struct altmmap_object *obj, pgoff_t index, pgoff_t end);

struct folio *altmmap_borrow_for_fault(struct altmmap_object *obj, pgoff_t index);
void altmmap_borrow_revoke(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
void altmmap_borrow_hide(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
void altmmap_borrow_unhide(struct altmmap_object *obj);

#define ALTMMAP_BORROW_BATCH 128

/* Pages in a row, with their folios locked. Only the first @usable of them may be mapped. */
struct altmmap_borrowed {
	unsigned int nr, usable;
	struct page *pages[ALTMMAP_BORROW_BATCH];
};

void altmmap_borrow_batch(struct altmmap_object *obj, pgoff_t index, pgoff_t end,
			  struct altmmap_borrowed *batch);
void altmmap_borrow_release(struct altmmap_borrowed *batch);

#endif
