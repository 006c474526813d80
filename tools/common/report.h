/* SPDX-License-Identifier: GPL-2.0 */
#ifndef REPORT_H
#define REPORT_H

#include <stdio.h>
#include <stdlib.h>

#define EXIT_USAGE 2

#define PRINTF(n)	__attribute__((format(printf, n, n + 1)))

/* What an errno means for one call. A table of these ends with { }. */
struct reason {
	int error;
	const char *cause;
	const char *remedy;
};

/* Shown after a usage error. */
extern const char *usage_text;
/* Called once, with the message, before a failure ends the program. */
extern void (*on_failure)(const char *message);

PRINTF(1) void note(const char *format, ...);
PRINTF(1) _Noreturn void usage_error(const char *format, ...);
PRINTF(2) _Noreturn void fail(const char *remedy, const char *format, ...);
PRINTF(2) _Noreturn void fail_errno(const struct reason *reasons, const char *format, ...);
PRINTF(1) char *text_of(const char *format, ...);
FILE *open_text(char **text, size_t *size);
const char *plural(unsigned long long count);
void guard_standard_streams(void);
void flush_output(void);

#endif
