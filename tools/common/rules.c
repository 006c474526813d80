// SPDX-License-Identifier: GPL-2.0
/* Reading and showing injection rules. */

#include <altmmap.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/fields.h"
#include "common/rules.h"
#include "common/target.h"
#include "common/values.h"

const char *event_name(__u32 on)
{
	static const char *const names[] = {
		[ALTMMAP_ON_READ] = "read",
		[ALTMMAP_ON_WRITE] = "write",
		[ALTMMAP_ON_SYNC] = "sync",
	};

	return on && on <= ALTMMAP_ON_SYNC ? names[on] : "unknown";
}

/* As the options that would add it. */
static void rule_as_text(const struct altmmap_rule_info *info)
{
	const struct altmmap_rule *rule = &info->rule;

	printf("--on %s", event_name(rule->on));
	if (rule->offset || rule->length)
		printf(" --range %llu:%.0llu", rule->offset, rule->length);
	if (rule->skip)
		printf(" --skip %llu", rule->skip);
	if (rule->times)
		printf(" --times %llu", rule->times);
	if (rule->probability != ALTMMAP_ALWAYS)
		printf(" --probability %g --seed %llu", (double)rule->probability / ALTMMAP_ALWAYS,
		       rule->seed);
	if (rule->error)
		printf(" --fail %s", errno_name(rule->error));
	else
		printf(" --delay %u", rule->delay_ms);
	if (rule->flags & ALTMMAP_RULE_LOSE)
		printf(" --lose");
	printf("  (hits %llu, fired %llu)", info->hits, info->fired);
	if (info->flags)
		printf("  id %u", info->index);
	putchar('\n');
}

static void rule_as_json(const struct altmmap_rule_info *info)
{
	const struct altmmap_rule *rule = &info->rule;

	json_open(NULL, '{');
	field_text("on", event_name(rule->on));
	field_number("offset", rule->offset);
	field_number("length", rule->length);
	field_number("skip", rule->skip);
	field_number("times", rule->times);
	field_start("probability");
	printf("%g", (double)rule->probability / ALTMMAP_ALWAYS);
	field_number("seed", rule->seed);
	field_text("error", rule->error ? errno_name(rule->error) : NULL);
	field_number("delay_ms", rule->delay_ms);
	json_flag("lose", rule->flags & ALTMMAP_RULE_LOSE);
	field_number("hits", info->hits);
	field_number("fired", info->fired);
	if (info->flags)
		field_number("id", info->index);
	json_close('}');
}

/*
 * Read the rule from @info->index on. Ids keep their meaning while others remove rules, but an
 * older module, which stays loaded through an upgrade while it is in use, has none.
 */
static bool next_rule(int fd, struct altmmap_rule_info *info)
{
	info->flags = ALTMMAP_RULE_ID;
	if (!altmmap_get_rule(fd, info, sizeof(*info)))
		return true;
	info->flags = 0;
	return errno == EINVAL && !altmmap_get_rule(fd, info, sizeof(*info));
}

/* An @fd that cannot have rules shows none. */
void show_rules(const char *name, int fd)
{
	json_open(name, '[');
	for (struct altmmap_rule_info info = {}; next_rule(fd, &info); info.index++) {
		if (fields_as_json) {
			rule_as_json(&info);
		} else {
			field_start(name);
			rule_as_text(&info);
		}
	}
	json_close(']');
}

/* The root of the mount above @name if it has rules, or -1. No other directory can have any. */
int open_root_above(const char *name)
{
	char *path = realpath(name, NULL), *slash;
	int fd = -1;

	while (fd < 0 && path && (slash = strrchr(path, '/'))) {
		struct altmmap_rule_info first = {};

		*slash = '\0';
		if (!on_altmmap(path))
			break;
		fd = open(path, O_RDONLY | O_CLOEXEC);
		if (fd >= 0 && altmmap_get_rule(fd, &first, sizeof(first))) {
			close(fd);
			fd = -1;
		}
	}
	free(path);
	return fd;
}

/* Has @fd rules that would hit our own reads and writes? */
bool has_io_rules(int fd)
{
	struct altmmap_rule_info info = {};

	for (; next_rule(fd, &info); info.index++)
		if (info.rule.on != ALTMMAP_ON_SYNC)
			return true;
	return false;
}

/* The same, of the mount that @path lies beneath. */
bool mount_has_io_rules(const char *path)
{
	int root = open_root_above(path);
	bool has = has_io_rules(root);

	close(root);
	return has;
}
