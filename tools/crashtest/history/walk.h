/* SPDX-License-Identifier: GPL-2.0 */
#ifndef WALK_H
#define WALK_H

#include "crashtest/history/history.h"

bool access_is_forced(const struct stat *st);
int open_dir_at(int parent, const char *name, const struct stat *st);
void tree_read(struct history *history, const struct target *folder);

#endif
