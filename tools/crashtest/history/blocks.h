/* SPDX-License-Identifier: GPL-2.0 */
#ifndef BLOCKS_H
#define BLOCKS_H

#include "crashtest/history/history.h"

void blocks_write(struct history *history, struct node *file, __u64 offset, __u64 length,
		  const char *bytes);
void blocks_punch(struct history *history, struct node *file, __u64 offset, __u64 length);
void blocks_resize(struct history *history, struct node *file, __u64 size);
void blocks_end_growth(struct history *history);
void blocks_sync(struct history *history, struct node *file, const struct altmmap_event *sync);
void blocks_cut(struct history *history, struct node *file);
void blocks_resume(struct history *history, struct node *file);

#endif
