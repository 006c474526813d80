/* SPDX-License-Identifier: GPL-2.0 */
#ifndef PROGRESS_H
#define PROGRESS_H

#include <linux/types.h>

void progress_show(__u64 done, __u64 total, __u64 failed);
void progress_clear(void);

#endif
