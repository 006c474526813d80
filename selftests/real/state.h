/* SPDX-License-Identifier: GPL-2.0 */
/* The names and bytes that a real filesystem has left, and whether a model allows them. */
#ifndef SELFTESTS_STATE_H
#define SELFTESTS_STATE_H

#include <stdbool.h>
#include <stddef.h>

struct history;

struct state {
	char *name;
	bool is_dir;
	struct state *entries;	/* of a directory, in the order of their names */
	char *bytes;		/* of a file */
	size_t size;		/* the number of either */
};

struct state state_read(int dir, const char *name);
void state_free(struct state *state);
/* As " a/ a/x=5000o f=100A,4900z ", where z is a zero. To be freed. */
char *state_text(const struct state *state);
/* Is @state one of the outcomes of the cut that @history stands at? */
bool state_is_allowed(const struct state *state, struct history *history);

#endif
