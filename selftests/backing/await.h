/* SPDX-License-Identifier: GPL-2.0 */
/* Waiting for what another task is bound to do. */
#ifndef SELFTESTS_AWAIT_H
#define SELFTESTS_AWAIT_H

#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lib/util.h"

/* Only a failing test waits this long. */
#define PATIENCE_MS	20000

#define EVENTUALLY(condition) ({			\
	int left_ = PATIENCE_MS;			\
							\
	while (!(condition) && --left_)			\
		usleep(1000);				\
	left_ > 0;					\
})

static inline bool task_is(pid_t task, char state)
{
	char text[512];

	return read_text(text, sizeof(text), "/proc/%d/stat", task) > 0 &&
	       strrchr(text, ')')[2] == state;
}

static inline bool is_blocked(pid_t task)
{
	return task_is(task, 'D');
}

static inline bool has_exited(pid_t child, int *status)
{
	return waitpid(child, status, WNOHANG) == child;
}

#endif
