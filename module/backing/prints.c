// SPDX-License-Identifier: GPL-2.0
/*
 * Fingerprints of what a commit overwrites, by which recovery knows the file.
 *
 * Reading them from the disk would cost as much as the commit. So they are noted
 * while a page is still clean, just before it changes, and the disk is read only
 * for pages that were punched, or that changed again during a commit.
 */

#include <linux/slab.h>

#include "backing/disk.h"
#include "backing/load.h"
#include "backing/prints.h"
#include "store/folios.h"

static void prints_of(__le64 *prints, const void *data, size_t length)
{
	size_t done;

	for (done = 0; done < length; done += SECTOR_SIZE)
		*prints++ = altmmap_print(data + done);
}

/* The locked @folio is about to become dirty. Under the barrier; best effort. */
void altmmap_prints_note(struct altmmap_object *obj, struct folio *folio)
{
	const gfp_t gfp = GFP_NOWAIT | __GFP_ACCOUNT | __GFP_NOWARN;
	__le64 *prints;

	if (!altmmap_store_marked(obj, folio->index, ALTMMAP_MARK_CLEAN) ||
	    !altmmap_in_file(obj, folio->index) || altmmap_poisoned(folio, folio->index))
		return;
	prints = kmalloc_array(PAGE_SECTORS, sizeof(*prints), gfp);
	if (!prints)
		return;
	prints_of(prints, folio_address(folio), PAGE_SIZE);
	if (xa_insert(&altmmap_cache(obj)->prints, folio->index, prints, gfp))
		kfree(prints);
}

/* The file has changed there. Only the commit worker forgets, so it needs no lock to read. */
void altmmap_prints_forget(struct altmmap_cache *cache, pgoff_t start, pgoff_t end)
{
	unsigned long index;
	__le64 *prints;

	xa_for_each_range(&cache->prints, index, prints, start, end - 1) {
		kfree(xa_erase(&cache->prints, index));
		cond_resched();
	}
}

/*
 * Fingerprint the file's sectors from the page at @pos on. Bytes past @length, or
 * past the file's end, count as zeroes. @scratch has room for all those sectors.
 */
int altmmap_prints_get(struct altmmap_cache *cache, loff_t pos, size_t length, __le64 *prints,
		       void *scratch)
{
	__le64 *noted;
	int err;

	while (length >= PAGE_SIZE && (noted = xa_load(&cache->prints, pos >> PAGE_SHIFT))) {
		memcpy(prints, noted, PAGE_SECTORS * sizeof(*prints));
		prints += PAGE_SECTORS;
		pos += PAGE_SIZE;
		length -= PAGE_SIZE;
	}

	err = altmmap_disk_read(cache->file, scratch, length, pos);
	memset(scratch + length, 0, round_up(length, SECTOR_SIZE) - length);
	prints_of(prints, scratch, length);
	return err == -ENODATA ? 0 : err;
}
