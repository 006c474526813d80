/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_ZEROES_H
#define ALTMMAP_ZEROES_H

#include "store/loan.h"

struct folio *altmmap_zeroes_lock(struct altmmap_loan *loan);
void altmmap_zeroes_revoke(struct altmmap_object *obj, pgoff_t start, pgoff_t end);

#endif
