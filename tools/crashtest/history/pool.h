/* SPDX-License-Identifier: GPL-2.0 */
#ifndef POOL_H
#define POOL_H

#include <stddef.h>

/* Zeroed memory that is freed all at once. Running out of it exits. */
struct pool {
	struct pool_block *blocks;
	size_t left;
};

void *pool_take(struct pool *pool, size_t size);
char *pool_text(struct pool *pool, const char *text);
void pool_free(struct pool *pool);

#define POOL_NEW(pool, type)	((type *)pool_take(pool, sizeof(type)))

#endif
