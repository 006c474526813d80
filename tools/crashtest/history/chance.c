// SPDX-License-Identifier: GPL-2.0
/* The module's choice by seed, which is Bob Jenkins's lookup3 over six words. */

#include "crashtest/history/chance.h"

static __u32 rotate(__u32 word, int bits)
{
	return word << bits | word >> (32 - bits);
}

/* True for about @in of every @of values of @a and @b. */
bool chance(__u64 seed, __u64 a, __u64 b, __u32 in, __u32 of)
{
	static const int mix[] = { 4, 6, 8, 16, 19, 4 }, final[] = { 14, 11, 25, 16, 4, 14, 24 };
	const __u32 key[] = { seed, seed >> 32, a, a >> 32, b, b >> 32 };
	__u32 state[3];

	for (int i = 0; i < 3; i++)
		state[i] = 0xdeadbeef + sizeof(key) + key[i];
	for (int i = 0; i < 6; i++) {
		__u32 *from = &state[(i + 2) % 3];

		state[i % 3] = (state[i % 3] - *from) ^ rotate(*from, mix[i]);
		*from += state[(i + 1) % 3];
	}
	for (int i = 0; i < 3; i++)
		state[i] += key[3 + i];
	for (int i = 0; i < 7; i++) {
		__u32 from = state[(i + 1) % 3];

		state[(i + 2) % 3] = (state[(i + 2) % 3] ^ from) - rotate(from, final[i]);
	}
	return (__u64)state[2] * of >> 32 < in;
}
