// SPDX-License-Identifier: GPL-2.0
/* Showing injection rules. */

#include <altmmap.h>
#include <stdio.h>
#include <sys/ioctl.h>

#include "fields.h"
#include "rules.h"
#include "values.h"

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
	printf("  (hits %llu, fired %llu)\n", info->hits, info->fired);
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
	json_close('}');
}

/* An @fd that cannot have rules shows none. */
void show_rules(const char *name, int fd)
{
	json_open(name, '[');
	for (__u32 index = 0;; index++) {
		struct altmmap_rule_info info = { .index = index };

		if (ioctl(fd, ALTMMAP_IOC_RULE_INFO, &info))
			break;
		if (fields_as_json) {
			rule_as_json(&info);
		} else {
			field_start(name);
			rule_as_text(&info);
		}
	}
	json_close(']');
}
