// SPDX-License-Identifier: GPL-2.0
/* Progress on standard error: one line on a terminal, a line now and then in a log. */

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "crashtest/run/child.h"
#include "crashtest/run/progress.h"

#define TERMINAL_SECONDS	0.1
#define LOG_SECONDS		5

static bool on_screen;

void progress_show(__u64 cut, __u64 cuts, __u64 trials, __u64 failed)
{
	static double shown;
	bool terminal = isatty(STDERR_FILENO) && strcmp(getenv("TERM") ?: "", "dumb");

	if (shown && seconds_now() - shown < (terminal ? TERMINAL_SECONDS : LOG_SECONDS))
		return;
	shown = seconds_now();
	fprintf(stderr, "%scut %llu of %llu, trial %llu, %llu failed%s", terminal ? "\r" : "", cut,
		cuts, trials + 1, failed, terminal ? " " : "\n");
	on_screen = terminal;
}

void progress_clear(void)
{
	if (on_screen)
		fputs("\r\033[K", stderr);
	on_screen = false;
}
