/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_EVICT_H
#define ALTMMAP_EVICT_H

#include "backing/cache.h"

void altmmap_evict_add(struct altmmap_cache *cache);
void altmmap_evict_del(struct altmmap_cache *cache);
bool altmmap_evict_for(struct altmmap_object *obj, unsigned long nr);

int altmmap_evict_init(void);
void altmmap_evict_exit(void);

#endif
