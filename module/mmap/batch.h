/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_BATCH_H
#define ALTMMAP_BATCH_H

#include "store/object.h"

bool altmmap_batch_map(struct vm_fault *vmf, struct altmmap_object *obj);

#endif
