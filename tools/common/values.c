// SPDX-License-Identifier: GPL-2.0
/* Sizes, numbers and errnos, as people write them. */

#include <ctype.h>
#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "common/report.h"
#include "common/values.h"

#define DIGITS		"0123456789"
#define MAX_ERRNO	511

static const char units[] = "kMGTPE";

static _Noreturn void bad_value(const struct option *option, const char *problem)
{
	usage_error("%s '%s' %s", option->name, option->value, problem);
}

static bool is_hex(const char *text)
{
	return !strncasecmp(text, "0x", 2);
}

/* Returns what follows the number, or NULL. A leading zero does not mean octal. */
static const char *scan_number(const char *text, __u64 *number)
{
	char *end;

	if (!isdigit((unsigned char)*text))
		return NULL;
	errno = 0;
	*number = strtoull(text, &end, is_hex(text) ? 16 : 10);
	return end;
}

/* The power of two that "M", "MB", "MiB", "B" or "" stands for; or -1. */
static int unit_shift(const char *text)
{
	if (*text == ' ' && text[1])
		text++;
	if (!*text || !strcasecmp(text, "B"))
		return 0;
	if (text[1] && strcasecmp(text + 1, "B") && strcasecmp(text + 1, "iB"))
		return -1;
	for (int i = 0; units[i]; i++)
		if (!strncasecmp(text, units + i, 1))
			return 10 * (i + 1);
	return -1;
}

/* 0.@digits times @unit, rounded down. Integers keep that exact. */
static __u64 fraction_of(const char *digits, size_t count, __u64 unit)
{
	__u64 part = 0;

	while (count--)
		part = (part + (digits[count] - '0') * unit) / 10;
	return part;
}

static __u64 scan_size(const struct option *option, const char *text)
{
	__u64 size = 0;
	const char *rest = *text == '.' ? text : scan_number(text, &size);
	size_t decimals = 0;
	int shift;

	if (rest && *rest == '.' && !is_hex(text))
		decimals = strspn(rest + 1, DIGITS);
	shift = rest ? unit_shift(decimals ? rest + 1 + decimals : rest) : -1;
	if (shift < 0)
		bad_value(option, "is not a size; write one like 4096, 64k, 64MiB, 1.5G or 0x1000");
	if (decimals && !shift)
		bad_value(option, "is not a whole number of bytes; add a unit, as in 1.5G");

	if (size <= ALTMMAP_MAX_SIZE >> shift)
		size = (size << shift) + fraction_of(rest + 1, decimals, 1ULL << shift);
	else
		size = ANY_NUMBER;
	if (size > ALTMMAP_MAX_SIZE)
		bad_value(option, "is too large; the limit is 1 PiB");
	return size;
}

__u64 size_value(const struct option *option)
{
	return option->value ? scan_size(option, option->value) : 0;
}

static __u64 number_with_suffix(const struct option *option, const char *suffix, __u64 min,
				__u64 max)
{
	__u64 number = 0;
	const char *rest = scan_number(option->value, &number);

	if (!rest || errno || (*rest && strcmp(rest, suffix)) || number < min || number > max)
		bad_value(option, text_of("is not a whole number from %llu to %llu", min, max));
	return number;
}

__u64 number_value(const struct option *option, __u64 min, __u64 max, __u64 absent)
{
	return option->value ? number_with_suffix(option, "", min, max) : absent;
}

__u32 percent_value(const struct option *option)
{
	return option->value ? number_with_suffix(option, "%", 0, 100) : 0;
}

/* In millionths. */
__u32 probability_value(const struct option *option)
{
	char *rest;
	double millionths = strtod(option->value, &rest) * ALTMMAP_ALWAYS;

	if (!strcmp(rest, "%"))
		millionths /= 100;
	else if (*rest)
		millionths = 0;
	if (!(millionths > 0.999 && millionths <= ALTMMAP_ALWAYS))
		bad_value(option, "is not from 0.000001 to 1; write one like 0.25 or 25%");
	return millionths + 0.5;
}

__u32 errno_value(const struct option *option)
{
	if (isdigit((unsigned char)*option->value))
		return number_value(option, 1, MAX_ERRNO, 0);
	for (int error = 1; error <= MAX_ERRNO; error++)
		if (!strcasecmp(option->value, errno_name(error)) ||
		    (error == ENOTSUP && !strcasecmp(option->value, "ENOTSUP")) ||
		    (error == EWOULDBLOCK && !strcasecmp(option->value, "EWOULDBLOCK")))
			return error;
	bad_value(option, "is not an errno; write one like EIO, ENOSPC or 5");
}

/* Without a LENGTH it is 0, which a rule takes as "from OFFSET on". */
struct altmmap_range range_value(const struct option *option)
{
	struct altmmap_range range = {};
	const char *colon;
	char *offset;

	if (!option->value)
		return range;
	colon = strchr(option->value, ':');
	if (!colon)
		bad_value(option, "is not OFFSET:LENGTH; write one like 8k:4k");

	offset = text_of("%.*s", (int)(colon - option->value), option->value);
	range.offset = scan_size(option, offset);
	free(offset);
	if (colon[1]) {
		range.length = scan_size(option, colon + 1);
		if (!range.length)
			bad_value(option, "is empty; leave LENGTH out to cover all from OFFSET on");
	}
	if (range.offset + range.length > ALTMMAP_MAX_SIZE)
		bad_value(option, "ends too far; the limit is 1 PiB");
	return range;
}

const char *size_name(__u64 size)
{
	static char name[16];
	double scaled = size;
	int unit = -1;

	for (; scaled >= 1024; unit++)
		scaled /= 1024;
	snprintf(name, sizeof(name), "%.4g%.1s", scaled, unit < 0 ? "" : units + unit);
	return name;
}

const char *errno_name(int error)
{
	static char number[16];

	snprintf(number, sizeof(number), "%d", error);
	return strerrorname_np(error) ?: number;
}
