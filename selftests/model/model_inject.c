// SPDX-License-Identifier: GPL-2.0
/*
 * The model's injection rules. Those on reads and writes always fire, since the
 * model does not know which accesses fault. Those on syncs also skip and run out.
 */

#include <errno.h>
#include <sys/ioctl.h>

#include "model.h"

#define for_each_rule(info) for (info = model.rules; info < model.rules + model.nr_rules; info++)

static bool rule_overlaps(const struct altmmap_rule *rule, unsigned int on, uint64_t offset,
			  uint64_t length)
{
	return rule->on == on && (!length || rule->offset < offset + length) &&
	       (!rule->length || offset < rule->offset + rule->length);
}

bool model_rules_cover(unsigned int on, size_t index)
{
	struct altmmap_rule_info *info;

	for_each_rule(info)
		if (rule_overlaps(&info->rule, on, index * PAGE, PAGE))
			return true;
	return false;
}

/* Count a call's hits, and return the errno that it gets. */
static int judge(unsigned int on, off_t offset, off_t length, bool *lose)
{
	struct altmmap_rule_info *info;
	int error = 0;

	for_each_rule(info) {
		if (!rule_overlaps(&info->rule, on, offset, length) ||
		    ++info->hits <= info->rule.skip ||
		    (info->rule.times && info->fired == info->rule.times))
			continue;
		info->fired++;
		error = error ?: (int)info->rule.error;
		if (info->rule.flags & ALTMMAP_RULE_LOSE)
			*lose = true;
	}
	return error;
}

int model_rules_judge(unsigned int on, off_t offset, off_t length)
{
	bool lose;

	return judge(on, offset, length, &lose);
}

int model_rules_judge_sync(off_t offset, off_t length, bool *lose)
{
	*lose = false;
	return judge(ALTMMAP_ON_SYNC, offset, length, lose);
}

void model_rules_clear(void)
{
	struct altmmap_rule_info *info, seen = {};

	if (!model.nr_rules)
		return;
	model_log("clear the rules");
	for_each_rule(info) {
		seen.index = info - model.rules;
		model_expect(ioctl(model.on->fd, ALTMMAP_IOC_RULE_INFO, &seen), 0);
		model_check(info->rule.on != ALTMMAP_ON_SYNC ||
			    (seen.hits == info->hits && seen.fired == info->fired),
			    "rule %u: %llu hits, fired %llu", seen.index, seen.hits, seen.fired);
	}
	model_expect(rules_clear(model.on->fd), 0);
	model.nr_rules = 0;
}

void model_step_inject(void)
{
	static const int errors[] = { EIO, EDQUOT, ESTALE };
	struct altmmap_rule rule = { .probability = ALTMMAP_ALWAYS };

	if (model.nr_rules == MODEL_RULES || (model.nr_rules && model_below(3))) {
		model_rules_clear();
		return;
	}

	rule.on = ALTMMAP_ON_READ + model_below(3);
	rule.error = errors[model.nr_rules];
	rule.offset = model_pick_offset();
	rule.length = model_below(4) ? 1 + model_below(6 * PAGE) : 0;
	if (rule.on == ALTMMAP_ON_SYNC) {
		rule.skip = model_below(2);
		rule.times = model_below(3);
		rule.flags = model_below(2) ? ALTMMAP_RULE_LOSE : 0;
	}
	model_log("rule on %u, %#llx+%#llx, skip %llu, %llu times, flags %u", rule.on,
		  rule.offset, rule.length, rule.skip, rule.times, rule.flags);

	if ((rule.on == ALTMMAP_ON_WRITE && model.on->mode & ALTMMAP_UNTRACKED) ||
	    (rule.flags && model.on->mode & (ALTMMAP_UNTRACKED | ALTMMAP_BACKED))) {
		model_expect(rule_add(model.on->fd, rule), EOPNOTSUPP);
		return;
	}
	model_expect(rule_add(model.on->fd, rule), 0);
	model.rules[model.nr_rules++] = (struct altmmap_rule_info) { .rule = rule };
}
