/* SPDX-License-Identifier: GPL-2.0 */
/* PAGEMAP_SCAN came with Linux 6.7, later than Debian 12's headers. */
#ifndef SCAN_H
#define SCAN_H

#include <stdint.h>
#include <sys/ioctl.h>

struct scan_region {
	uint64_t start, end, categories;
};

struct scan_request {
	uint64_t size, flags, start, end, walk_end, regions, capacity, max_pages;
	uint64_t inverted, required, any_of, returned;
};

#define SCAN_IOCTL		_IOWR('f', 16, struct scan_request)
#define SCAN_PROTECT_MATCHES	(1 << 0)
#define SCAN_CHECK_ASYNC	(1 << 1)
#define SCAN_WRITTEN		(1 << 1)
#define SCAN_FILE		(1 << 2)
#define SCAN_PRESENT		(1 << 3)

#endif
