/* SPDX-License-Identifier: GPL-2.0 */
#ifndef OUTCOME_H
#define OUTCOME_H

#include "crashtest/history/history.h"

/* An outcome is the ->lost of a history's choices. These set it. */
void outcome_all(struct history *history, bool lost);
void outcome_by_chance(struct history *history, __u32 keep_percent, __u64 seed);
void outcome_from_list(struct history *history, const char *survivors);
bool outcome_next(struct history *history);
bool outcome_like(struct history *history, struct history *other);
void outcome_lose_dependents(struct history *history);
void outcome_keep_needs(struct history *history);

__u64 outcome_size(const struct history *history, const struct node *file);
__u64 outcome_hash(const struct history *history);
char *outcome_as_list(const struct history *history);
bool is_survivor_list(const char *text);
/* Copies the outcome to @lost, and returns how many choices it loses. */
size_t outcome_save(const struct history *history, bool *lost);

#endif
