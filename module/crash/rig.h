/* SPDX-License-Identifier: GPL-2.0 */
/* What injection and power cuts keep for each superblock and for each object. */
#ifndef ALTMMAP_RIG_H
#define ALTMMAP_RIG_H

#include "store/object.h"

/* Injection rules; see inject.c. */
struct altmmap_rules {
	spinlock_t lock;		/* the list and its rules' counters */
	struct list_head list;
	unsigned int nr;
	u32 last_id;
};

/* What the objects of one superblock share. */
struct altmmap_rig {
	struct altmmap_rules rules;
	u32 flags;			/* of new files; constant */
	/* If set, a cut calls this for a file that it changes. It has no i_rwsem. */
	void (*remove_privs)(struct inode *inode);

	struct mutex lock;		/* all below */
	struct list_head subjects;	/* in order of creation */
	struct list_head domains;	/* of armed directories */
	unsigned long power_ons;
	wait_queue_head_t power_wait;
};

/* An object in a rig. It goes with the inode. */
struct altmmap_subject {
	struct altmmap_rules rules;
	unsigned int rules_added;	/* under the barrier; lets a fault see a rule it raced with */
	struct altmmap_rig *rig;
	struct altmmap_object *obj;
	struct list_head link;		/* the rig's lock */
	struct altmmap_armed *armed;	/* likewise */
};

void altmmap_rig_init(struct altmmap_rig *rig, u32 flags);
int altmmap_subject_new(struct altmmap_rig *rig, struct altmmap_object *obj);
void altmmap_subject_free(struct altmmap_object *obj);

static inline struct altmmap_subject *altmmap_subject(const struct altmmap_object *obj)
{
	return obj->private;
}

#endif
