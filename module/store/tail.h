/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_TAIL_H
#define ALTMMAP_TAIL_H

#include "store/object.h"

void altmmap_tail_zero(struct altmmap_object *obj, struct folio *locked);
void altmmap_tail_close(struct altmmap_object *obj);

#endif
