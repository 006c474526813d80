// SPDX-License-Identifier: GPL-2.0
/* What an object tells of itself, to the INFO ioctl and to sysfs. */

#include "backing/attach.h"
#include "device/info.h"
#include "snapshot/snapshot.h"
#include "store/folios.h"

/* Counting ->mmap and ->close calls would not do: the kernel merges VMAs without telling. */
static unsigned long count_mappings(struct address_space *mapping)
{
	unsigned long nr = 0;
	struct rb_node *node;

	i_mmap_lock_read(mapping);
	for (node = rb_first_cached(&mapping->i_mmap); node; node = rb_next(node)) {
		nr++;
		cond_resched();
	}
	i_mmap_unlock_read(mapping);
	return nr;
}

void altmmap_info_get(struct altmmap_object *obj, struct altmmap_info *info)
{
	bool snapshot = altmmap_is_snapshot(obj);
	bool clone = !snapshot && (obj->origin || altmmap_borrows(obj, 0));
	int cpu;

	*info = (struct altmmap_info) {
		.size = altmmap_size(obj),
		.resident_pages = snapshot ? altmmap_snapshot_pages(obj) : READ_ONCE(obj->resident),
		.mappings = count_mappings(&obj->mapping),
		.sigbus = atomic_long_read(&obj->sigbus),
		.huge_pages = altmmap_store_count_huge(obj),
		.huge_fallbacks = atomic_long_read(&obj->huge_fallbacks),
		.max_resident = altmmap_bytes(obj->max_resident),
		.flags = obj->flags | (clone ? ALTMMAP_CLONE : 0),
		.page_size = PAGE_SIZE,
		.trackers = READ_ONCE(obj->nr_trackers),
		.snapshots = atomic_read(&obj->nr_snapshots),
	};
	for_each_possible_cpu(cpu) {
		info->faults += per_cpu_ptr(obj->counts, cpu)->faults;
		info->write_faults += per_cpu_ptr(obj->counts, cpu)->write_faults;
	}
	altmmap_backing_info(obj, info);
}
