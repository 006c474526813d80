/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_MARK_H
#define ALTMMAP_MARK_H

#include "backing/journal.h"

int altmmap_mark_set(struct altmmap_journal *journal);
int altmmap_mark_read(struct altmmap_journal *journal, u32 *id);
int altmmap_mark_clear(struct altmmap_journal *journal);

static inline bool altmmap_marked(struct altmmap_journal *journal)
{
	u32 id;

	return altmmap_mark_read(journal, &id) != -ENODATA;
}

#endif
