/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TREE_H
#define TREE_H

#include "crashtest/history/history.h"

bool tree_write(struct history *history, const struct target *folder);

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
