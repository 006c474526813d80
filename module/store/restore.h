/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_RESTORE_H
#define ALTMMAP_RESTORE_H

#include "store/image.h"

int altmmap_restore(struct altmmap_object *obj, struct altmmap_image *image);

#endif
