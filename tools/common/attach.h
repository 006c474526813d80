/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ATTACH_H
#define ATTACH_H

#include <linux/types.h>

int attach_file(int control, const char *path, __u32 flags, __u64 max_resident);

#endif
