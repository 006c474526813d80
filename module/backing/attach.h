/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_ATTACH_H
#define ALTMMAP_ATTACH_H

#include "store/object.h"

int altmmap_backing_check(const struct altmmap_attach *arg);
int altmmap_backing_attach(struct altmmap_object *obj, const struct altmmap_attach *arg);
int altmmap_backing_detach(struct altmmap_object *obj, bool force);
ssize_t altmmap_backing_path(struct altmmap_object *obj, char *page);
void altmmap_backing_info(struct altmmap_object *obj, struct altmmap_info *info);

int altmmap_backing_init(void);
void altmmap_backing_exit(void);

#endif
