/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_INJECT_H
#define ALTMMAP_INJECT_H

#include "crash/state.h"

#define ALTMMAP_READS	BIT(ALTMMAP_ON_READ)
#define ALTMMAP_WRITES	BIT(ALTMMAP_ON_WRITE)
#define ALTMMAP_SYNCS	BIT(ALTMMAP_ON_SYNC)

/* A fault, as the rules see it. */
struct altmmap_access {
	struct altmmap_object *obj;
	pgoff_t index;
	unsigned int kinds;
	unsigned int rules_added;	/* the object's, before any rule was looked at */
};

/* What the rules have decided about one access. */
struct altmmap_verdict {
	int err;
	unsigned int delay_ms;
	bool lose;			/* the failed sync's pages */
};

int altmmap_rules_add(struct altmmap_crash_sb *csb, struct altmmap_object *obj,
		      const struct altmmap_rule *spec);
int altmmap_rules_info(struct altmmap_rules *rules, struct altmmap_rule_info *info);
int altmmap_rules_remove(struct altmmap_rules *rules, struct altmmap_rule_remove *arg);
void altmmap_rules_clear(struct altmmap_rules *rules);

bool __altmmap_inject_covers(struct altmmap_object *obj, unsigned int kinds, pgoff_t start,
			     pgoff_t end);
struct altmmap_verdict altmmap_inject_judge(struct altmmap_crash_sb *csb,
					    struct altmmap_object *obj, unsigned int kinds,
					    u64 from, u64 to);
int altmmap_inject_serve(struct altmmap_verdict verdict);

void altmmap_pass_grant(const struct altmmap_access *access, int err, vm_fault_t ret);
bool altmmap_pass_take(const struct altmmap_access *access, int *err);

static inline bool altmmap_has_rules(struct altmmap_object *obj)
{
	struct altmmap_crash_inode *ci = altmmap_crash_inode(obj);

	return unlikely(READ_ONCE(ci->rules.nr) | READ_ONCE(ci->csb->rules.nr));
}

/* Does a rule for one of @kinds overlap these pages? This is not a hit. */
static inline bool altmmap_inject_covers(struct altmmap_object *obj, unsigned int kinds,
					 pgoff_t start, pgoff_t end)
{
	return altmmap_has_rules(obj) && __altmmap_inject_covers(obj, kinds, start, end);
}

static inline struct altmmap_verdict altmmap_judge(struct altmmap_object *obj, unsigned int kinds,
						   u64 from, u64 to)
{
	if (!altmmap_has_rules(obj))
		return (struct altmmap_verdict) {};
	return altmmap_inject_judge(altmmap_crash_inode(obj)->csb, obj, kinds, from, to);
}

/* Put a system call to the rules. It may sleep, so hold no lock. */
static inline int altmmap_inject(struct altmmap_object *obj, unsigned int kinds, u64 from, u64 to)
{
	return altmmap_has_rules(obj) ? altmmap_inject_serve(altmmap_judge(obj, kinds, from, to)) : 0;
}

#endif
