/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_TRIM_H
#define ALTMMAP_TRIM_H

#include "store/object.h"

void altmmap_trim_enlist(struct altmmap_object *obj);
void altmmap_trim_delist(struct altmmap_object *obj);
void altmmap_trim_edge(struct altmmap_object *obj, pgoff_t edge);
void altmmap_trim_range(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
void altmmap_trim_wait(struct altmmap_object *obj);

bool altmmap_make_room(struct altmmap_quota *quota, unsigned long nr);
void altmmap_set_reclaimer(bool (*reclaim)(unsigned long nr));

#endif
