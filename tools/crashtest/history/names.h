/* SPDX-License-Identifier: GPL-2.0 */
#ifndef NAMES_H
#define NAMES_H

#include "crashtest/history/history.h"

void names_put(struct history *history, struct node *dir, const char *name, struct node *node);
void names_undo(struct history *history, const struct altmmap_event *event);
void names_begin(struct history *history);
void names_change(struct history *history, const struct altmmap_event *event);
void names_sync_dir(struct history *history, struct node *dir);
void names_sync_file(struct node *file, enum saves saves);

#endif
