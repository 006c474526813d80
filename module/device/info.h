/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_INFO_H
#define ALTMMAP_INFO_H

#include "store/object.h"

void altmmap_info_get(struct altmmap_object *obj, struct altmmap_info *info);

#endif
