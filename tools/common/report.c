// SPDX-License-Identifier: GPL-2.0
/* Messages on standard error. A failure gives its cause, then a line with the remedy. */

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "common/report.h"

const char *usage_text;
void (*on_failure)(const char *message);

static const struct reason common_reasons[] = {
	{ EACCES, "permission denied", "Run this as its owner or as root." },
	{ ENOMEM, "out of memory", "Free some, or raise the cgroup's memory.max." },
	{ ENOTTY, "the module does not know this call", "Load the one that came with this tool." },
	{ }
};

#define say(how, format, cause) do {				\
	va_list arguments;					\
								\
	va_start(arguments, format);				\
	how(format, arguments, cause);				\
	va_end(arguments);					\
} while (0)

static void say_list(const char *format, va_list arguments, const char *cause)
{
	fflush(stdout);
	fputs("altmmapctl: ", stderr);
	vfprintf(stderr, format, arguments);
	fprintf(stderr, "%s%s\n", cause ? ": " : "", cause ?: "");
}

static void tell_failure(const char *format, va_list arguments, const char *cause)
{
	void (*listener)(const char *message) = on_failure;
	char message[1024];
	size_t length;

	if (!listener)
		return;
	on_failure = NULL;
	vsnprintf(message, sizeof(message), format, arguments);
	length = strlen(message);
	if (cause)
		snprintf(message + length, sizeof(message) - length, ": %s", cause);
	listener(message);
}

static _Noreturn void exit_with(const char *remedy)
{
	if (remedy)
		fprintf(stderr, "  %s\n", remedy);
	exit(EXIT_FAILURE);
}

void note(const char *format, ...)
{
	say(say_list, format, NULL);
}

void usage_error(const char *format, ...)
{
	say(say_list, format, NULL);
	if (usage_text)
		fprintf(stderr, "Usage:\n%s", usage_text);
	else
		fputs("  'altmmapctl --help' lists the commands.\n", stderr);
	exit(EXIT_USAGE);
}

void fail(const char *remedy, const char *format, ...)
{
	say(tell_failure, format, NULL);
	say(say_list, format, NULL);
	exit_with(remedy);
}

static const struct reason *find_reason(const struct reason *reasons)
{
	for (; reasons && reasons->error; reasons++)
		if (reasons->error == errno)
			return reasons;
	return NULL;
}

/* @format says what could not be done; @reasons, if any, explain errno. */
void fail_errno(const struct reason *reasons, const char *format, ...)
{
	const struct reason *reason = find_reason(reasons) ?: find_reason(common_reasons);
	const char *cause = reason && reason->cause ? reason->cause : strerror(errno);

	say(tell_failure, format, cause);
	say(say_list, format, cause);
	exit_with(reason ? reason->remedy : NULL);
}

/* asprintf that cannot fail. */
char *text_of(const char *format, ...)
{
	va_list arguments;
	char *text;

	va_start(arguments, format);
	if (vasprintf(&text, format, arguments) < 0)
		fail_errno(NULL, "cannot format a string");
	va_end(arguments);
	return text;
}

/* open_memstream that cannot fail. */
FILE *open_text(char **text, size_t *size)
{
	FILE *stream = open_memstream(text, size);

	if (!stream)
		fail_errno(NULL, "cannot format a string");
	return stream;
}

const char *plural(unsigned long long count)
{
	return count == 1 ? "" : "s";
}

/* Were one closed, an object would take its number, and messages would overwrite its data. */
void guard_standard_streams(void)
{
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDONLY) != fd)
			exit(EXIT_FAILURE);
}

void flush_output(void)
{
	if (fflush(stdout) || ferror(stdout))
		fail_errno(NULL, "cannot write to standard output");
}
