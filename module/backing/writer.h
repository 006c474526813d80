/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_WRITER_H
#define ALTMMAP_WRITER_H

#include "store/object.h"

int altmmap_writer_open(struct altmmap_object *obj, struct file *file);
int altmmap_writer_exclude(struct altmmap_object *obj, struct file *file);
void altmmap_writer_release(struct altmmap_object *obj, struct file *file);

struct file *altmmap_writer_map(struct altmmap_object *obj, struct file *file);
void altmmap_writer_writable(struct file *handle);

#endif
