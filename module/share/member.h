/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_MEMBER_H
#define ALTMMAP_MEMBER_H

#include "share/warm.h"

/**
 * struct altmmap_member - an object's part in sharing, from its first checkpoint to its inode's end
 * @table: its present state. A resident page whose leaf is not the object's own has not
 *	changed since it was copied from there, or filled with zeroes.
 * @zeroes: see zeroes.c
 * @lock: protects @shelves
 * @shelves: where it saves pages next, or NULL; [1] is for those that only readers share
 * @prepared: likewise, for the operation that is being prepared. No leaf points there yet.
 * @warm: see warm.c
 * @rcu: the kernel looks at a folio's mapping under RCU alone
 */
struct altmmap_member {
	struct altmmap_table table;
	struct address_space zeroes;
	spinlock_t lock;
	struct altmmap_shelf *shelves[2];
	struct altmmap_shelf *prepared[2];
	struct altmmap_warm warm;
	struct rcu_head rcu;
};

static inline struct altmmap_table *altmmap_table_of(struct altmmap_object *obj)
{
	return &obj->member->table;
}

#endif
