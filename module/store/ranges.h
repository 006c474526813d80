/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_RANGES_H
#define ALTMMAP_RANGES_H

#include <linux/rbtree.h>
#include <linux/types.h>

/* The pages from @start up to, but not including, @end. */
struct altmmap_interval {
	struct rb_node node;
	pgoff_t start;
	pgoff_t end;
};

/* Intervals that neither overlap nor touch. All zeroes is empty; the user locks the set. */
struct altmmap_ranges {
	struct rb_root root;
	unsigned long nr;
};

int altmmap_ranges_add(struct altmmap_ranges *set, pgoff_t start, pgoff_t end);
struct altmmap_interval *altmmap_ranges_find(const struct altmmap_ranges *set, pgoff_t index);
void altmmap_ranges_move(struct altmmap_ranges *to, struct altmmap_ranges *from,
			 unsigned long nr);
void altmmap_ranges_clear(struct altmmap_ranges *set);

static inline struct altmmap_interval *altmmap_interval_entry(struct rb_node *node)
{
	return rb_entry_safe(node, struct altmmap_interval, node);
}

static inline bool altmmap_ranges_contain(const struct altmmap_ranges *set, pgoff_t index)
{
	struct altmmap_interval *iv = altmmap_ranges_find(set, index);

	return iv && iv->start <= index;
}

#define altmmap_ranges_for_each(iv, set)				\
	for (iv = altmmap_interval_entry(rb_first(&(set)->root));	\
	     iv; iv = altmmap_interval_entry(rb_next(&iv->node)))

#endif
