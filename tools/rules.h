/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RULES_H
#define RULES_H

#include <linux/types.h>

const char *event_name(__u32 on);
void show_rules(const char *name, int fd);

#endif
