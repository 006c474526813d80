/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_HEIR_H
#define ALTMMAP_HEIR_H

#include "store/loan.h"

void altmmap_heir_start(struct altmmap_object *obj, struct altmmap_loan *loan);
struct altmmap_loan *altmmap_heir_restart(struct altmmap_object *obj, struct altmmap_loan *loan);
int altmmap_heir_save(struct altmmap_object *obj, pgoff_t start, pgoff_t end);

#endif
