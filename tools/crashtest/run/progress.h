/* SPDX-License-Identifier: GPL-2.0 */
#ifndef PROGRESS_H
#define PROGRESS_H

#include <linux/types.h>

void progress_show(__u64 cut, __u64 cuts, __u64 trials, __u64 failed);
void progress_clear(void);

#endif
