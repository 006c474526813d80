// SPDX-License-Identifier: GPL-2.0
/* Sets of page ranges, whose cost follows the runs in them and not their length. */

#include <linux/sched.h>
#include <linux/slab.h>

#include "store/ranges.h"

/* The run that holds @index, or else the first one after it. */
struct altmmap_run *altmmap_ranges_find(const struct altmmap_ranges *set, pgoff_t index)
{
	struct rb_node *node = set->root.rb_node;
	struct altmmap_run *found = NULL;

	while (node) {
		struct altmmap_run *run = altmmap_run_entry(node);

		if (run->end > index) {
			found = run;
			node = node->rb_left;
		} else {
			node = node->rb_right;
		}
	}
	return found;
}

static bool run_less(struct rb_node *a, const struct rb_node *b)
{
	return rb_entry(a, struct altmmap_run, node)->start <
	       rb_entry(b, struct altmmap_run, node)->start;
}

static void ranges_link(struct altmmap_ranges *set, struct altmmap_run *run)
{
	rb_add(&run->node, &set->root, run_less);
	WRITE_ONCE(set->nr, set->nr + 1);
}

static void ranges_unlink(struct altmmap_ranges *set, struct altmmap_run *run)
{
	rb_erase(&run->node, &set->root);
	WRITE_ONCE(set->nr, set->nr - 1);
}

/* Add a range by widening a run that it touches. False if there is none. */
static bool ranges_widen(struct altmmap_ranges *set, pgoff_t start, pgoff_t end)
{
	struct altmmap_run *run = altmmap_ranges_find(set, start ? start - 1 : 0);
	struct altmmap_run *next;

	if (!run || run->start > end)
		return false;

	run->start = min(run->start, start);
	run->end = max(run->end, end);
	while ((next = altmmap_run_entry(rb_next(&run->node))) && next->start <= run->end) {
		run->end = max(run->end, next->end);
		ranges_unlink(set, next);
		kfree(next);
		cond_resched();
	}
	return true;
}

int altmmap_ranges_add(struct altmmap_ranges *set, pgoff_t start, pgoff_t end)
{
	struct altmmap_run *run;

	if (start >= end || ranges_widen(set, start, end))
		return 0;

	run = kmalloc(sizeof(*run), GFP_KERNEL_ACCOUNT);
	if (!run)
		return -ENOMEM;
	run->start = start;
	run->end = end;
	ranges_link(set, run);
	return 0;
}

/* Move the lowest @nr runs. It cannot fail, so it can undo an earlier move. */
void altmmap_ranges_move(struct altmmap_ranges *to, struct altmmap_ranges *from,
			 unsigned long nr)
{
	if (!to->nr && nr >= from->nr) {
		swap(to->root, from->root);
		WRITE_ONCE(to->nr, from->nr);
		WRITE_ONCE(from->nr, 0);
		return;
	}

	while (nr-- && from->nr) {
		struct altmmap_run *run = altmmap_run_entry(rb_first(&from->root));

		ranges_unlink(from, run);
		if (ranges_widen(to, run->start, run->end))
			kfree(run);
		else
			ranges_link(to, run);
		cond_resched();
	}
}

void altmmap_ranges_clear(struct altmmap_ranges *set)
{
	struct altmmap_run *run, *next;

	rbtree_postorder_for_each_entry_safe(run, next, &set->root, node) {
		kfree(run);
		cond_resched();
	}
	set->root = RB_ROOT;
	WRITE_ONCE(set->nr, 0);
}
