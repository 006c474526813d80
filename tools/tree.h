/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TREE_H
#define TREE_H

#include "history.h"

bool access_is_forced(const struct stat *st);
int open_dir_at(int parent, const char *name, const struct stat *st);

void tree_read(struct history *history, const struct target *folder);
void tree_write(struct history *history, const struct target *folder);

/* For rewrite.c. */
mode_t without_set_id(mode_t mode);
int must(int result, const char *name);
void put_off_failure(const char *name);
void report_failure(void);
void write_root(struct history *history, int root);

static inline struct node *live_node(const struct cell *name)
{
	return (struct node *)name->newest->content;
}

static inline struct node *outcome_node(const struct cell *name)
{
	return (struct node *)cell_outcome(name)->content;
}

#endif
