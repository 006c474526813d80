/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_LOAD_H
#define ALTMMAP_LOAD_H

#include "backing/cache.h"

struct altmmap_span {
	pgoff_t start, end;
};

struct altmmap_span altmmap_load_seek(struct altmmap_object *obj, pgoff_t index);
int altmmap_load(struct altmmap_object *obj, pgoff_t index, bool exclusive);

int altmmap_load_init(void);
void altmmap_load_exit(void);

#endif
