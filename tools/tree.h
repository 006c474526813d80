/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TREE_H
#define TREE_H

#include "history.h"

bool access_is_forced(const struct stat *st);
int open_dir_at(int parent, const char *name, const struct stat *st);

void tree_read(struct history *history, const struct target *folder);
void tree_write(struct history *history, const struct target *folder);
void tree_rewrite(struct history *history, const struct target *target);

#endif
