/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_CHANCE_H
#define ALTMMAP_CHANCE_H

#include <linux/jhash.h>
#include <linux/kernel.h>

/*
 * True for about @in of every @of values of @a and @b. The answer depends on
 * the arguments alone, so a seed reproduces a run.
 */
static inline bool altmmap_chance(u64 seed, u64 a, u64 b, u32 in, u32 of)
{
	u32 key[] = {
		lower_32_bits(seed), upper_32_bits(seed),
		lower_32_bits(a), upper_32_bits(a),
		lower_32_bits(b), upper_32_bits(b),
	};

	return reciprocal_scale(jhash2(key, ARRAY_SIZE(key), 0), of) < in;
}

#endif
