/* SPDX-License-Identifier: GPL-2.0 */
#ifndef CHANCE_H
#define CHANCE_H

#include <linux/types.h>
#include <stdbool.h>

bool chance(__u64 seed, __u64 a, __u64 b, __u32 in, __u32 of);

#endif
