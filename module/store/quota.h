/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_QUOTA_H
#define ALTMMAP_QUOTA_H

#include <linux/atomic.h>
#include <linux/limits.h>

/**
 * struct altmmap_quota - a cap on pages
 * @limit: the cap
 * @used: pages charged; see altmmap_quota_charge() for how this can exceed @limit
 * @overhead: bytes of kernel memory that say who shares which page
 */
struct altmmap_quota {
	unsigned long limit;
	atomic_long_t used;
	atomic_long_t overhead;
};

/* The slack of an operation that makes room, but needs a page or two first. */
#define ALTMMAP_SOME_SLACK	64UL
/* The slack of one that cannot be refused. */
#define ALTMMAP_ANY_SLACK	ULONG_MAX

extern struct altmmap_quota altmmap_memory;

int altmmap_parse_size(const char *text, u64 *size);
bool altmmap_quota_exceeded(const struct altmmap_quota *quota);
void altmmap_set_reclaimer(bool (*reclaim)(unsigned long nr));

/* These apply to altmmap_memory and, unless it is NULL, to @quota. */
unsigned long altmmap_quota_room(const struct altmmap_quota *quota);
bool altmmap_make_room(struct altmmap_quota *quota, unsigned long nr);
int altmmap_quota_try(struct altmmap_quota *quota, unsigned long nr, unsigned long slack);
int altmmap_quota_charge(struct altmmap_quota *quota, unsigned long slack);
void altmmap_quota_uncharge(struct altmmap_quota *quota, unsigned long nr);
void altmmap_quota_move(struct altmmap_quota *from, struct altmmap_quota *to, unsigned long nr);
void altmmap_overhead_add(struct altmmap_quota *quota, long bytes);
int altmmap_overhead_check(const struct altmmap_quota *quota);

#endif
