/* SPDX-License-Identifier: GPL-2.0 */
#ifndef OBJECT_H
#define OBJECT_H

#include <altmmap.h>
#include <stdbool.h>

/* These return a buffer that the next call reuses. */
const char *mode_name(__u32 flags);
const char *backing_file(int node);
const char *node_origin(int node);

bool read_node_info(int node, struct altmmap_info *info);
void show_object(const char *path, int node, const struct altmmap_info *info);

#endif
