/* SPDX-License-Identifier: GPL-2.0 */
/* What cache_reader.ko offers to the selftests. */
#ifndef SELFTESTS_CACHE_READER_H
#define SELFTESTS_CACHE_READER_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define CACHE_READER_NAME	"cache_reader"

/**
 * struct cache_read - read one page of a file with read_cache_folio()
 * @index: which page
 * @buffer: address of a page's worth of memory, for its bytes
 * @fd: the file, open for reading
 * @no_file: give ->read_folio no struct file, as erofs may
 */
struct cache_read {
	__aligned_u64 index;
	__aligned_u64 buffer;
	__s32 fd;
	__u32 no_file;
};

#define CACHE_READER_READ	_IOW('c', 0xf0, struct cache_read)

#endif
