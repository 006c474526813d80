/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_RECALL_H
#define ALTMMAP_RECALL_H

#include "store/object.h"

void altmmap_recall(struct altmmap_object *obj, struct folio *folio);

#endif
