/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_ROOM_H
#define ALTMMAP_ROOM_H

#include "backing/journal.h"
#include "store/ranges.h"

/* What one commit needs of the file's disk. All zeroes is empty. */
struct altmmap_room {
	struct altmmap_ranges holes;	/* pages that may lack a block */
	struct altmmap_ranges bare;	/* those of them that had none */
	struct altmmap_ranges reserved;	/* and those that had some */
	bool taken;			/* the file may have got blocks */
};

int altmmap_room_note(struct altmmap_room *room, struct file *file,
		      const struct altmmap_record *record);
int altmmap_room_take(struct altmmap_room *room, struct altmmap_journal *journal,
		      const struct altmmap_ranges *pages);
void altmmap_room_give_back(struct altmmap_room *room, struct altmmap_journal *journal);
void altmmap_room_free(struct altmmap_room *room);

#endif
