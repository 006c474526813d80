/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_QUOTA_H
#define ALTMMAP_QUOTA_H

#include <linux/atomic.h>
#include <linux/kref.h>

/* A cap on pages. A mount's is counted, since snapshots outlive the mount. */
struct altmmap_quota {
	struct kref ref;
	unsigned long limit;
	atomic_long_t used;
};

extern struct altmmap_quota altmmap_memory;

int altmmap_parse_size(const char *text, u64 *size);

struct altmmap_quota *altmmap_quota_new(unsigned long limit);
void altmmap_quota_put(struct altmmap_quota *quota);

static inline struct altmmap_quota *altmmap_quota_get(struct altmmap_quota *quota)
{
	if (quota)
		kref_get(&quota->ref);
	return quota;
}

/* These apply to altmmap_memory and, unless it is NULL, to @quota. */
unsigned long altmmap_quota_room(const struct altmmap_quota *quota);
int altmmap_quota_charge(struct altmmap_quota *quota, unsigned long nr);
void altmmap_quota_uncharge(struct altmmap_quota *quota, unsigned long nr);

#endif
