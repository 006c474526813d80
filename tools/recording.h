/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RECORDING_H
#define RECORDING_H

#include "history.h"

bool recording_fits(const struct target *target);
void recording_sample(const struct target *target);
void recording_read(const struct target *target, struct history *history);

/* For recording.c. */
void blocks_write(struct history *history, struct node *file, __u64 offset, __u64 length,
		  const char *bytes, bool sampled);
void blocks_punch(struct history *history, struct node *file, __u64 offset, __u64 length);
void blocks_resize(struct history *history, struct node *file, __u64 size);
void blocks_sync(struct history *history, struct node *file, const struct altmmap_event *sync);
void blocks_finish(struct history *history, struct node *file);
void names_change(struct history *history, const struct altmmap_event *event);
void names_sync(struct node *dir);

#endif
