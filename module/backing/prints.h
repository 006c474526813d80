/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_PRINTS_H
#define ALTMMAP_PRINTS_H

#include <linux/blk_types.h>
#include <linux/xxhash.h>

#include "backing/cache.h"

/* The fingerprint of a sector, which is the most that a disk writes whole. */
static inline __le64 altmmap_print(const void *sector)
{
	return cpu_to_le64(xxh64(sector, SECTOR_SIZE, 0));
}

void altmmap_prints_note(struct altmmap_object *obj, struct folio *folio);
void altmmap_prints_forget(struct altmmap_cache *cache, pgoff_t start, pgoff_t end);
int altmmap_prints_get(struct altmmap_cache *cache, loff_t pos, size_t length, __le64 *prints,
		       void *scratch);

#endif
