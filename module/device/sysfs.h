/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_SYSFS_H
#define ALTMMAP_SYSFS_H

#include <linux/sysfs.h>

/* Of a node, whose driver data is its object; and of the control node. */
extern const struct attribute_group *altmmap_node_groups[];
extern const struct attribute_group *altmmap_control_groups[];

#endif
