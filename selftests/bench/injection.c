// SPDX-License-Identifier: GPL-2.0
/* What injection costs when it is not in use. */
#include "bench.h"

static const struct player cleared = { "had-rules", STORE_RULES_CLEARED };

/* Two identical players differ by a few percent. */
#define UNMOVED	{ { &cleared, &plain, 0.95 } }

const struct bench_case inject_cases[] = {
	{ "rules-first-write", "First write after clearing all rules",
	  256, NULL, first_write, UNMOVED },
	{ "rules-read", "Read through a new mapping after clearing all rules",
	  256, store_fill, read_again, UNMOVED, .brief = true },
	{ "rules-write", "Write through a new mapping after clearing all rules",
	  256, store_fill, write_again, UNMOVED },
	{}
};
