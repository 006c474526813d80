/* SPDX-License-Identifier: GPL-2.0 */
#ifndef EXPLAIN_H
#define EXPLAIN_H

#include "history.h"

/* Said of what survives, where that is too much to list. */
#define ALL_ELSE "everything else"

/* All are about the outcome at hand, and return text to be freed. */
char *explain_call(struct history *history, const struct altmmap_event *event);
char *explain_changes(struct history *history, bool lost);
__u64 explain_cause(struct history *history);

#endif
