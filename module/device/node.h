/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_NODE_H
#define ALTMMAP_NODE_H

#include "store/object.h"

int altmmap_node_create(struct inode *inode, const struct altmmap_attach *attach);
int altmmap_node_destroy(u32 number, bool force);
int altmmap_node_number(const struct altmmap_object *obj);

int altmmap_node_init(void);
void altmmap_node_exit(void);

#endif
