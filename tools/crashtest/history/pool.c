// SPDX-License-Identifier: GPL-2.0
/* Memory for the many small things that live as long as one recording. */

#include <string.h>

#include "common/report.h"
#include "crashtest/history/pool.h"

#define BLOCK_SIZE	(32 << 10)

struct pool_block {
	struct pool_block *next;
	max_align_t bytes[];
};

void *pool_take(struct pool *pool, size_t size)
{
	size = (size / sizeof(long long) + 1) * sizeof(long long);
	if (size > pool->left) {
		size_t room = size > BLOCK_SIZE ? size : BLOCK_SIZE;
		struct pool_block *block = calloc(1, sizeof(*block) + room);

		if (!block)
			fail_errno(NULL, "cannot hold the recording");
		block->next = pool->blocks;
		*pool = (struct pool) { block, room };
	}
	pool->left -= size;
	return (char *)pool->blocks->bytes + pool->left;
}

char *pool_text(struct pool *pool, const char *text)
{
	return strcpy(pool_take(pool, strlen(text) + 1), text);
}

void pool_free(struct pool *pool)
{
	while (pool->blocks) {
		struct pool_block *next = pool->blocks->next;

		free(pool->blocks);
		pool->blocks = next;
	}
	pool->left = 0;
}
