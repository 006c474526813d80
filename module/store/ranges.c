// SPDX-License-Identifier: GPL-2.0
/* Sets of page ranges, whose cost follows the intervals in them and not their length. */

#include <linux/sched.h>
#include <linux/slab.h>

#include "store/ranges.h"

/* The interval that holds @index, or else the first one after it. */
struct altmmap_interval *altmmap_ranges_find(const struct altmmap_ranges *set, pgoff_t index)
{
	struct rb_node *node = set->root.rb_node;
	struct altmmap_interval *found = NULL;

	while (node) {
		struct altmmap_interval *iv = altmmap_interval_entry(node);

		if (iv->end > index) {
			found = iv;
			node = node->rb_left;
		} else {
			node = node->rb_right;
		}
	}
	return found;
}

static bool interval_less(struct rb_node *a, const struct rb_node *b)
{
	return rb_entry(a, struct altmmap_interval, node)->start <
	       rb_entry(b, struct altmmap_interval, node)->start;
}

static void ranges_link(struct altmmap_ranges *set, struct altmmap_interval *iv)
{
	rb_add(&iv->node, &set->root, interval_less);
	WRITE_ONCE(set->nr, set->nr + 1);
}

static void ranges_unlink(struct altmmap_ranges *set, struct altmmap_interval *iv)
{
	rb_erase(&iv->node, &set->root);
	WRITE_ONCE(set->nr, set->nr - 1);
}

/* Add a range by widening an interval that the range touches. False if there is none. */
static bool ranges_widen(struct altmmap_ranges *set, pgoff_t start, pgoff_t end)
{
	struct altmmap_interval *iv = altmmap_ranges_find(set, start ? start - 1 : 0);
	struct altmmap_interval *next;

	if (!iv || iv->start > end)
		return false;

	iv->start = min(iv->start, start);
	iv->end = max(iv->end, end);
	while ((next = altmmap_interval_entry(rb_next(&iv->node))) && next->start <= iv->end) {
		iv->end = max(iv->end, next->end);
		ranges_unlink(set, next);
		kfree(next);
		cond_resched();
	}
	return true;
}

int altmmap_ranges_add(struct altmmap_ranges *set, pgoff_t start, pgoff_t end)
{
	struct altmmap_interval *iv;

	if (start >= end || ranges_widen(set, start, end))
		return 0;

	iv = kmalloc(sizeof(*iv), GFP_KERNEL_ACCOUNT);
	if (!iv)
		return -ENOMEM;
	iv->start = start;
	iv->end = end;
	ranges_link(set, iv);
	return 0;
}

/* Move the lowest @nr intervals. A move cannot fail, so it can undo an earlier move. */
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
		struct altmmap_interval *iv = altmmap_interval_entry(rb_first(&from->root));

		ranges_unlink(from, iv);
		if (ranges_widen(to, iv->start, iv->end))
			kfree(iv);
		else
			ranges_link(to, iv);
		cond_resched();
	}
}

void altmmap_ranges_clear(struct altmmap_ranges *set)
{
	struct altmmap_interval *iv, *next;

	rbtree_postorder_for_each_entry_safe(iv, next, &set->root, node) {
		kfree(iv);
		cond_resched();
	}
	set->root = RB_ROOT;
	WRITE_ONCE(set->nr, 0);
}
