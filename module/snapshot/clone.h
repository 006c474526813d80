/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_CLONE_H
#define ALTMMAP_CLONE_H

#include "store/object.h"

int altmmap_clone_new(struct altmmap_object *obj, struct altmmap_object *origin);
int altmmap_clone_over(struct altmmap_object *obj, struct altmmap_object *origin);

#endif
