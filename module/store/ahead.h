/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_AHEAD_H
#define ALTMMAP_AHEAD_H

#include "store/object.h"

pgoff_t altmmap_fill_ahead(struct altmmap_object *obj, struct vm_fault *vmf, pgoff_t end);

#endif
