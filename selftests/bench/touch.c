// SPDX-License-Identifier: GPL-2.0
/* Orders in which to touch pages. random() is never seeded, so all players get the same. */
#include <stdlib.h>

#include "bench.h"

void load_pages(const char *map, size_t size)
{
	for (size_t at = 0; at < size; at += page_size)
		(void)*(const volatile char *)(map + at);
}

void store_pages(char *map, size_t size)
{
	for (size_t at = 0; at < size; at += page_size)
		*(volatile char *)(map + at) = 1;
}

/* Change SCATTERED pages, no two of them adjacent, and others at each call. */
void store_scattered(struct run *run)
{
	size_t stripe = run->size / page_size / SCATTERED;

	for (size_t i = 0; i < SCATTERED; i++) {
		size_t page = i * stripe + random() % (stripe - 1);

		*(volatile int *)(run->map + page * page_size) = random() | 1;
	}
}

/* The number of each page, once. */
const uint32_t *shuffled_pages(const struct run *run)
{
	uint32_t pages = run->size / page_size;
	static uint32_t *order;

	if (order)
		return order;
	order = calloc(pages, sizeof(*order));
	if (!order)
		err(1, "calloc");
	for (uint32_t i = 0; i < pages; i++) {
		uint32_t other = random() % (i + 1);

		order[i] = order[other];
		order[other] = i;
	}
	return order;
}
