/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_REPLAY_H
#define ALTMMAP_REPLAY_H

#include "backing/journal.h"

typedef int (*altmmap_visit_t)(struct altmmap_journal *journal, const struct altmmap_record *record,
			       void *arg);

int altmmap_replay_find(struct altmmap_journal *journal, bool *ours);
int altmmap_replay_walk(struct altmmap_journal *journal, altmmap_visit_t visit, void *arg);
int altmmap_replay_size(struct altmmap_journal *journal);
int altmmap_replay(struct altmmap_journal *journal);

#endif
