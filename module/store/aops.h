/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_AOPS_H
#define ALTMMAP_AOPS_H

#include "store/object.h"

/* For an object's address_space, and for one that no file shows. */
extern const struct address_space_operations altmmap_object_aops, altmmap_plain_aops;

/* The object whose address_space this is, or NULL. */
static inline struct altmmap_object *altmmap_space_object(struct address_space *space)
{
	return space && space->a_ops == &altmmap_object_aops ? altmmap_mapping_object(space) : NULL;
}

#endif
