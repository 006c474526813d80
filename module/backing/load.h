/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_LOAD_H
#define ALTMMAP_LOAD_H

#include "store/object.h"

pgoff_t altmmap_load_end(struct altmmap_object *obj, pgoff_t index);
int altmmap_load(struct altmmap_object *obj, pgoff_t index);
int altmmap_load_exclusive(struct altmmap_object *obj, pgoff_t index);

/* Is the page at @index, if it is not resident, in a file rather than a hole? */
static inline bool altmmap_in_file(struct altmmap_object *obj, pgoff_t index)
{
	return obj->cache && altmmap_load_end(obj, index) > index;
}

int altmmap_load_init(void);
void altmmap_load_exit(void);

#endif
