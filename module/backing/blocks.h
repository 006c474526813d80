/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_BLOCKS_H
#define ALTMMAP_BLOCKS_H

#include <linux/fs.h>

#include "store/ranges.h"

int altmmap_blocks_sort(struct file *file, pgoff_t index, pgoff_t end, struct altmmap_ranges *with,
			struct altmmap_ranges *without);

#endif
