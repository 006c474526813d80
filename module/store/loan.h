/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_LOAN_H
#define ALTMMAP_LOAN_H

#include "store/image.h"

/**
 * struct altmmap_loan - an image of one object, in which another finds the pages it lacks
 * @origin: with a reference, but not to its inode
 * @image: one of the origin's
 * @data_pages: at most so many were not holes
 * @mapped: a fault has asked for a page; under the heir's barrier
 * @lock: protects @zeroes
 * @zeroes: what the heir's holes are mapped to
 * @rcu: lookups go up a chain of loans under RCU alone
 */
struct altmmap_loan {
	struct altmmap_object *origin;
	struct altmmap_image image;
	unsigned long data_pages;
	bool mapped;
	spinlock_t lock;
	struct folio *zeroes;
	struct rcu_head rcu;
};

struct altmmap_loan *altmmap_loan_open(struct altmmap_object *origin, u32 kind, unsigned int limit);
struct altmmap_loan *altmmap_loan_swap(struct altmmap_object *obj, struct altmmap_loan *loan);
void altmmap_loan_close(struct altmmap_loan *loan);

void altmmap_loan_give_up(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
void altmmap_loan_review(struct altmmap_object *obj);
unsigned long altmmap_data_pages(struct altmmap_object *obj);

/* The barrier or altmmap_images_lock keeps it. Only a file on a mount ever gets another. */
static inline struct altmmap_loan *altmmap_loan(const struct altmmap_object *obj)
{
	return rcu_dereference_protected(obj->loan, true);
}

#endif
