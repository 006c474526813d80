/* SPDX-License-Identifier: GPL-2.0 */
/* The log that dm-log-writes keeps on its second disk, as in drivers/md/dm-log-writes.c. */
#ifndef SELFTESTS_LOG_WRITES_H
#define SELFTESTS_LOG_WRITES_H

#include <stdint.h>

#define LOG_MAGIC	0x6a736677736872ULL

#define LOG_FLUSH	1
#define LOG_FUA		2
#define LOG_DISCARD	4
#define LOG_MARK	8
#define LOG_METADATA	16

/* Each of these takes a sector, and an entry's data follows it. */
struct log_super {
	uint64_t magic, version, entries;
	uint32_t sector_size;
};

struct log_entry {
	uint64_t sector, sectors, flags, mark_length;
	char mark[];
};

#endif
