/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_RESIZE_H
#define ALTMMAP_RESIZE_H

#include "store/object.h"

int altmmap_resize(struct altmmap_object *obj, loff_t size);
int altmmap_fallocate(struct altmmap_object *obj, int mode, loff_t from, loff_t to);
void altmmap_retire(struct altmmap_object *obj);

/* The pieces, for callers that hold the barrier. */
void altmmap_discard_pages(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
int altmmap_resize_prepare(struct altmmap_object *obj, loff_t size);
void altmmap_resize_apply(struct altmmap_object *obj, loff_t size);

#endif
