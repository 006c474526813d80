/* SPDX-License-Identifier: GPL-2.0 */
#ifndef REPLAY_H
#define REPLAY_H

#include "crashtest/history/history.h"
#include "crashtest/history/recording.h"

#define AT_EXIT 0	/* as a point to cut at */

void history_start(struct history *history, const struct recording *recording,
		   const struct target *target, const struct model *model, size_t sector);
void history_advance(struct history *history, __u64 point);

#endif
