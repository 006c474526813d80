/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_EVICT_H
#define ALTMMAP_EVICT_H

#include "store/object.h"

void altmmap_evict_add(struct altmmap_cache *cache);
void altmmap_evict_del(struct altmmap_cache *cache);
void altmmap_evict_enlist(void);
bool altmmap_evict_for_quota(struct altmmap_quota *quota, unsigned long nr);
bool altmmap_evict_for(struct altmmap_object *obj, unsigned long nr);
int altmmap_evict_store(struct altmmap_object *obj, pgoff_t index, struct folio **folios,
			unsigned int nr);

int altmmap_evict_init(void);
void altmmap_evict_exit(void);

#endif
