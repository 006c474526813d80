/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_TRACKER_H
#define ALTMMAP_TRACKER_H

#include "store/object.h"

int altmmap_tracker_open(struct altmmap_object *obj);

#endif
