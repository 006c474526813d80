/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RULES_H
#define RULES_H

#include <linux/types.h>
#include <stdbool.h>

const char *event_name(__u32 on);
int open_root_above(const char *name);
bool has_io_rules(int fd);
bool mount_has_io_rules(const char *path);
void show_rules(const char *name, int fd);

#endif
