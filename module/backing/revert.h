/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_REVERT_H
#define ALTMMAP_REVERT_H

#include "store/object.h"

void altmmap_revert(struct altmmap_object *obj);

#endif
