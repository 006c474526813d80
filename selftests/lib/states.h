/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Numbered states of a file, for the crash tests. A seed and a number fix the
 * size and every byte, and the file starts with the number. From one state to
 * the next the size and about a third of the blocks change.
 *
 * All in the header, since programs in progs/ are not linked with lib/.
 */
#ifndef SELFTESTS_STATES_H
#define SELFTESTS_STATES_H

#include <altmmap.h>
#include <stdint.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#define STATE_BLOCK	4096
#define STATE_BLOCKS	64
#define STATE_MAX	(STATE_BLOCKS * STATE_BLOCK)

static uint64_t state_words[STATE_BLOCKS][STATE_BLOCK / sizeof(uint64_t)];

/* Any hash would do. Values of @what below STATE_BLOCKS stand for that block. */
static inline uint32_t state_hash(uint64_t seed, uint64_t number, unsigned int what)
{
	uint64_t x = seed ^ number << 24 ^ (uint64_t)what << 56;

	for (int i = 0; i < 3; i++)
		x = (x ^ x >> 29) * 0xd1342543de82ef95ULL + 1;
	return x >> 32;
}

/* Puts a state in state_words, and returns its size. */
static inline size_t state_build(uint64_t seed, uint64_t number)
{
	for (unsigned int block = 0; block < STATE_BLOCKS; block++) {
		uint64_t changed = number, word;

		while (changed && state_hash(seed, changed, block) % 3)
			changed--;
		word = state_hash(~seed, changed, block);
		/* Some blocks are holes. */
		if (word % 8 == 0)
			word = 0;
		for (size_t i = 0; i < STATE_BLOCK / sizeof(word); i++)
			state_words[block][i] = word * (i + 1);
	}
	state_words[0][0] = number;
	return STATE_MAX / 4 + state_hash(seed, number, STATE_BLOCKS) % (STATE_MAX * 3 / 4);
}

/* Starts a plain, empty file at state 0. */
static inline int state_first(int file, uint64_t seed)
{
	size_t size = state_build(seed, 0);

	return pwrite(file, state_words, size, 0) == size ? fsync(file) : -1;
}

/* The number of the state that a plain file is in, or -1 if it is not exactly one. */
static inline int64_t state_of(int file, uint64_t seed)
{
	static uint64_t found[STATE_MAX / sizeof(uint64_t) + 1];
	ssize_t size = pread(file, found, sizeof(found), 0);

	if (size < STATE_BLOCK || size != state_build(seed, found[0]))
		return -1;
	return memcmp(found, state_words, size) ? -1 : found[0];
}

static inline int state_resize(int node, size_t size)
{
	return ioctl(node, ALTMMAP_IOC_RESIZE, &(struct altmmap_resize) { .size = size });
}

/* Takes a node to a state by every kind of change, and commits. @map has STATE_MAX bytes. */
static inline int state_commit(int node, char *map, uint64_t seed, uint64_t number)
{
	size_t size = state_build(seed, number);

	/* What is cut off and grown again must not come back from the file. */
	if ((number % 3 == 0 && state_resize(node, size / 2)) || state_resize(node, size))
		return -1;
	for (size_t at = 0, block = 0; at < size; at += STATE_BLOCK, block++) {
		size_t length = size - at < STATE_BLOCK ? size - at : STATE_BLOCK;
		struct altmmap_extent hole = { .offset = at, .length = length };
		const uint64_t *words = state_words[block];

		if (!memcmp(map + at, words, length))
			continue;
		if (block && !words[0]) {
			if (ioctl(node, ALTMMAP_IOC_PUNCH, &hole))
				return -1;
		} else if (block % 4) {
			memcpy(map + at, words, length);
		} else if (pwrite(node, words, length, at) != length) {
			return -1;
		}
	}
	return number % 2 ? msync(map, 1, MS_SYNC) : fsync(node);
}

#endif
