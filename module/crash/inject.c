// SPDX-License-Identifier: GPL-2.0
/* Fault injection: rules that fail or delay reads, writes and syncs. */

#include <linux/hash.h>
#include <linux/hrtimer.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>

#include "crash/chance.h"
#include "crash/inject.h"
#include "store/barrier.h"
#include "store/folios.h"

/* From 512 on, error numbers are the kernel's own and restart a system call. */
#define RULE_MAX_ERRNO	511
#define PASS_BITS	8

struct rule {
	struct list_head link;
	struct altmmap_rule spec;
	u32 id;
	u64 hits;
	u64 fired;
};

/*
 * One access can enter the fault handlers several times: again after a delay,
 * and then ->page_mkwrite. A pass carries its verdict along, so that it is one
 * hit. Tasks that hash alike can overwrite each other's, at the cost of a hit.
 * The access does not come back if another thread maps the page, so a pass expires.
 */
static struct pass {
	struct altmmap_access access;	/* its object is only compared */
	unsigned long expires;		/* the last faults_done() that it is valid for */
	pid_t pid;
	int err;
} passes[1 << PASS_BITS];
static DEFINE_SPINLOCK(passes_lock);

static struct pass *pass_slot(void)
{
	return &passes[hash_32(current->pid, PASS_BITS)];
}

/* mm_account_fault() counts a fault once, after its last retry. */
static unsigned long faults_done(void)
{
	return current->min_flt + current->maj_flt;
}

/* Let the verdict @err stand for @access, whose handler is about to return @ret. */
void altmmap_pass_grant(const struct altmmap_access *access, int err, vm_fault_t ret)
{
	struct pass pass = { .access = *access, .pid = current->pid, .err = err };

	/* A signal's handler runs before the access is repeated, and may take any number of faults. */
	pass.expires = task_sigpending(current) ? ULONG_MAX : faults_done() + !!(ret & VM_FAULT_NOPAGE);
	spin_lock(&passes_lock);
	*pass_slot() = pass;
	spin_unlock(&passes_lock);
}

/* Use up the caller's pass. True, with its verdict in @err, if it is for @access. */
bool altmmap_pass_take(const struct altmmap_access *access, int *err)
{
	struct pass *pass = pass_slot();
	bool valid = false;

	spin_lock(&passes_lock);
	if (pass->pid == current->pid) {
		valid = !memcmp(&pass->access, access, sizeof(*access)) && faults_done() <= pass->expires;
		*err = pass->err;
		pass->access.obj = NULL;
	}
	spin_unlock(&passes_lock);
	return valid;
}

static u64 rule_end(const struct altmmap_rule *spec)
{
	return spec->length ? spec->offset + spec->length : ALTMMAP_MAX_SIZE;
}

static bool rule_covers(const struct rule *rule, unsigned int kinds, u64 from, u64 to)
{
	return kinds & BIT(rule->spec.on) && from < rule_end(&rule->spec) && rule->spec.offset < to;
}

static bool rules_cover(struct altmmap_rules *rules, unsigned int kinds, u64 from, u64 to)
{
	bool covered = false;
	struct rule *rule;

	spin_lock(&rules->lock);
	list_for_each_entry(rule, &rules->list, link)
		covered |= rule_covers(rule, kinds, from, to);
	spin_unlock(&rules->lock);
	return covered;
}

bool __altmmap_inject_covers(struct altmmap_object *obj, unsigned int kinds, pgoff_t start,
			     pgoff_t end)
{
	u64 from = altmmap_bytes(start), to = altmmap_bytes(end);

	return rules_cover(&altmmap_crash_inode(obj)->rules, kinds, from, to) ||
	       rules_cover(&altmmap_crash_inode(obj)->csb->rules, kinds, from, to);
}

static bool rule_hit(struct rule *rule)
{
	const struct altmmap_rule *spec = &rule->spec;

	if (++rule->hits <= spec->skip || (spec->times && rule->fired == spec->times) ||
	    !altmmap_chance(spec->seed, rule->hits, 0, spec->probability, ALTMMAP_ALWAYS))
		return false;
	rule->fired++;
	return true;
}

static void rules_judge(struct altmmap_rules *rules, unsigned int kinds, u64 from, u64 to,
			struct altmmap_verdict *verdict)
{
	struct rule *rule;

	spin_lock(&rules->lock);
	list_for_each_entry(rule, &rules->list, link) {
		if (!rule_covers(rule, kinds, from, to) || !rule_hit(rule))
			continue;
		verdict->err = verdict->err ?: -(int)rule->spec.error;
		verdict->lose |= rule->spec.flags & ALTMMAP_RULE_LOSE;
		verdict->delay_ms = min_t(u32, verdict->delay_ms + rule->spec.delay_ms,
					  ALTMMAP_MAX_DELAY_MS);
	}
	spin_unlock(&rules->lock);
}

/* Count a hit on @obj's rules, unless @obj is NULL, and on @csb's. */
struct altmmap_verdict altmmap_inject_judge(struct altmmap_crash_sb *csb,
					    struct altmmap_object *obj, unsigned int kinds,
					    u64 from, u64 to)
{
	struct altmmap_verdict verdict = {};

	if (obj)
		rules_judge(&altmmap_crash_inode(obj)->rules, kinds, from, to, &verdict);
	rules_judge(&csb->rules, kinds, from, to, &verdict);
	return verdict;
}

/* Sit out the delay and return the error. */
int altmmap_inject_serve(struct altmmap_verdict verdict)
{
	ktime_t deadline;

	if (!verdict.delay_ms)
		return verdict.err;
	/* Not in jiffies, which can lag and then leap in a guest. */
	deadline = ktime_add_ms(ktime_get(), verdict.delay_ms);
	while (ktime_before(ktime_get(), deadline)) {
		if (fatal_signal_pending(current))
			return -EINTR;
		set_current_state(TASK_KILLABLE);
		schedule_hrtimeout(&deadline, HRTIMER_MODE_ABS);
	}
	return verdict.err;
}

static int rule_check(const struct altmmap_rule *spec, u32 object_flags)
{
	u32 flags = spec->flags & ~ALTMMAP_RULE_ID;

	if (flags & ~(spec->on == ALTMMAP_ON_SYNC && spec->error ? ALTMMAP_RULE_LOSE : 0) ||
	    spec->pad || spec->on < ALTMMAP_ON_READ || spec->on > ALTMMAP_ON_SYNC ||
	    !spec->probability || spec->probability > ALTMMAP_ALWAYS ||
	    !spec->error == !spec->delay_ms || spec->error > RULE_MAX_ERRNO ||
	    spec->delay_ms > ALTMMAP_MAX_DELAY_MS)
		return -EINVAL;
	if (!altmmap_range_fits(spec->offset, spec->length))
		return -EFBIG;
	if (spec->on == ALTMMAP_ON_WRITE && object_flags & ALTMMAP_UNTRACKED)
		return -EOPNOTSUPP;
	if (flags && object_flags & (ALTMMAP_UNTRACKED | ALTMMAP_BACKED | ALTMMAP_READONLY))
		return -EOPNOTSUPP;
	return 0;
}

/* The rule with the lowest id from @id on, or NULL. */
static struct rule *rule_from_id(struct altmmap_rules *rules, u32 id)
	__must_hold(&rules->lock)
{
	struct rule *rule, *found = NULL;

	list_for_each_entry(rule, &rules->list, link)
		if (rule->id >= id && (!found || rule->id < found->id))
			found = rule;
	return found;
}

static struct rule *rule_with_id(struct altmmap_rules *rules, u32 id)
	__must_hold(&rules->lock)
{
	struct rule *rule = rule_from_id(rules, id);

	return rule && rule->id == id ? rule : NULL;
}

static struct rule *rule_at(struct altmmap_rules *rules, u32 index)
	__must_hold(&rules->lock)
{
	struct rule *rule;

	list_for_each_entry(rule, &rules->list, link)
		if (!index--)
			return rule;
	return NULL;
}

/* Returns the new rule's id, or an error. */
static int rules_insert(struct altmmap_rules *rules, const struct altmmap_rule *spec)
{
	struct rule *rule = kzalloc(sizeof(*rule), GFP_KERNEL_ACCOUNT);
	int ret = -ENOSPC;

	if (!rule)
		return -ENOMEM;
	rule->spec = *spec;
	rule->spec.flags &= ~ALTMMAP_RULE_ID;

	spin_lock(&rules->lock);
	if (rules->nr < ALTMMAP_MAX_RULES) {
		do
			rules->last_id = rules->last_id % ALTMMAP_MAX_RULE_ID + 1;
		while (rule_with_id(rules, rules->last_id));
		rule->id = rules->last_id;
		ret = rule->id;
		list_add_tail(&rule->link, &rules->list);
		WRITE_ONCE(rules->nr, rules->nr + 1);
	}
	spin_unlock(&rules->lock);

	if (ret < 0)
		kfree(rule);
	return ret;
}

/*
 * Make a new rule's pages fault again. A fault that was judged before the rule
 * either sees ->rules_added move, or holds its folio's lock until it has mapped
 * the page, which is then unmapped here.
 */
static void rule_enforce(struct altmmap_object *obj, const struct altmmap_rule *spec)
{
	pgoff_t start = spec->offset >> PAGE_SHIFT, end = altmmap_pages(rule_end(spec));
	struct altmmap_crash_inode *ci = altmmap_crash_inode(obj);
	pgoff_t index = start;
	struct folio *folio;

	if (spec->on == ALTMMAP_ON_SYNC)
		return;

	down_write(&obj->barrier);
	/* Pairs with fault_access(): whoever sees the new count sees the rule. */
	smp_store_release(&ci->rules_added, ci->rules_added + 1);
	WRITE_ONCE(obj->was_observed, true);
	while ((folio = altmmap_store_next(obj, &index, end, XA_PRESENT)))
		altmmap_folio_release(folio);
	altmmap_store_unmap(obj, start, end);
	if (altmmap_borrows(obj, start))
		obj->sharing->unmap(obj, start, end);
	altmmap_barrier_unlock(obj);
}

/*
 * Add a rule to @obj or, if @obj is NULL, to all of @csb. Returns the rule's id if @spec asks
 * for that.
 */
int altmmap_rules_add(struct altmmap_crash_sb *csb, struct altmmap_object *obj,
		      const struct altmmap_rule *spec)
{
	struct altmmap_crash_inode *ci;
	int id = rule_check(spec, obj ? obj->flags : csb->flags) ?:
		 rules_insert(obj ? &altmmap_crash_inode(obj)->rules : &csb->rules, spec);

	if (id < 0)
		return id;

	if (obj) {
		rule_enforce(obj, spec);
	} else {
		mutex_lock(&csb->lock);
		list_for_each_entry(ci, &csb->inodes, link) {
			rule_enforce(ci->obj, spec);
			cond_resched();
		}
		mutex_unlock(&csb->lock);
	}
	return spec->flags & ALTMMAP_RULE_ID ? id : 0;
}

int altmmap_rules_info(struct altmmap_rules *rules, struct altmmap_rule_info *info)
{
	struct rule *rule;

	if (info->flags & ~ALTMMAP_RULE_ID)
		return -EINVAL;

	spin_lock(&rules->lock);
	rule = info->flags ? rule_from_id(rules, info->index) : rule_at(rules, info->index);
	if (rule) {
		if (info->flags)
			info->index = rule->id;
		info->hits = rule->hits;
		info->fired = rule->fired;
		info->rule = rule->spec;
	}
	spin_unlock(&rules->lock);
	return rule ? 0 : -ENOENT;
}

int altmmap_rules_remove(struct altmmap_rules *rules, struct altmmap_rule_remove *arg)
{
	struct rule *rule;

	if (arg->flags)
		return -EINVAL;

	spin_lock(&rules->lock);
	rule = rule_with_id(rules, arg->id);
	if (rule) {
		list_del(&rule->link);
		WRITE_ONCE(rules->nr, rules->nr - 1);
	}
	spin_unlock(&rules->lock);
	if (!rule)
		return -ENOENT;

	arg->hits = rule->hits;
	arg->fired = rule->fired;
	kfree(rule);
	return 0;
}

void altmmap_rules_clear(struct altmmap_rules *rules)
{
	struct rule *rule, *next;

	spin_lock(&rules->lock);
	list_for_each_entry_safe(rule, next, &rules->list, link)
		kfree(rule);
	INIT_LIST_HEAD(&rules->list);
	WRITE_ONCE(rules->nr, 0);
	spin_unlock(&rules->lock);
}
