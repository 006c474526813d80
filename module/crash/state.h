/* SPDX-License-Identifier: GPL-2.0 */
/* What injection and power cuts keep for each superblock and for each object. */
#ifndef ALTMMAP_CRASH_STATE_H
#define ALTMMAP_CRASH_STATE_H

#include "store/object.h"

/* Injection rules; see inject.c. */
struct altmmap_rules {
	spinlock_t lock;		/* the list and its rules' counters */
	struct list_head list;
	unsigned int nr;
	u32 last_id;
};

/* What the objects of one superblock share. */
struct altmmap_crash_sb {
	struct altmmap_rules rules;
	u32 flags;			/* of new files; constant */
	/* If set, a cut calls this for a file that it changes. The caller has no i_rwsem. */
	void (*remove_privs)(struct inode *inode);

	struct mutex lock;		/* all below */
	struct list_head inodes;	/* in order of creation */
	struct list_head domains;	/* of armed directories */
	unsigned long power_ons;
	wait_queue_head_t power_wait;
};

/* What is kept for one object. It is freed with the inode. */
struct altmmap_crash_inode {
	struct altmmap_rules rules;
	unsigned int rules_added;	/* under the barrier; lets a fault see a rule it raced with */
	struct altmmap_crash_sb *csb;
	struct altmmap_object *obj;
	struct list_head link;		/* csb->lock */
	struct altmmap_armed *armed;	/* likewise */
};

void altmmap_crash_sb_init(struct altmmap_crash_sb *csb, u32 flags);
int altmmap_crash_inode_new(struct altmmap_crash_sb *csb, struct altmmap_object *obj);
void altmmap_crash_inode_free(struct altmmap_object *obj);

static inline struct altmmap_crash_inode *altmmap_crash_inode(const struct altmmap_object *obj)
{
	return obj->private;
}

#endif
