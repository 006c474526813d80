/* SPDX-License-Identifier: GPL-2.0 */
#ifndef REWRITE_H
#define REWRITE_H

#include "crashtest/history/history.h"

#define STASH ".altmmap-cut"

void rewrite_prepare(struct history *history, const struct target *target);
void rewrite_all(struct history *history, const struct target *target);

/* For tree.c. */
void rewrite_file(struct history *history, int dir, const char *name, struct node *file);

#endif
