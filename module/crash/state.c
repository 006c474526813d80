// SPDX-License-Identifier: GPL-2.0
/* Setting up and taking down what is kept for each superblock and each inode. */

#include <linux/slab.h>

#include "crash/domain.h"
#include "crash/inject.h"

static void rules_init(struct altmmap_rules *rules)
{
	spin_lock_init(&rules->lock);
	INIT_LIST_HEAD(&rules->list);
}

void altmmap_crash_sb_init(struct altmmap_crash_sb *csb, u32 flags)
{
	rules_init(&csb->rules);
	csb->flags = flags;
	mutex_init(&csb->lock);
	INIT_LIST_HEAD(&csb->inodes);
	INIT_LIST_HEAD(&csb->domains);
	init_waitqueue_head(&csb->power_wait);
}

int altmmap_crash_inode_new(struct altmmap_crash_sb *csb, struct altmmap_object *obj)
{
	struct altmmap_crash_inode *ci = kzalloc(sizeof(*ci), GFP_KERNEL_ACCOUNT);

	if (!ci)
		return -ENOMEM;
	rules_init(&ci->rules);
	INIT_LIST_HEAD(&ci->link);
	ci->csb = csb;
	ci->obj = obj;
	obj->private = ci;
	return 0;
}

/* The first step of eviction: until this is done, walks over csb->inodes can use the inode. */
void altmmap_crash_inode_free(struct altmmap_object *obj)
{
	struct altmmap_crash_inode *ci = altmmap_crash_inode(obj);

	if (!ci)
		return;
	altmmap_crash_sb_leave(ci);
	altmmap_rules_clear(&ci->rules);
	obj->private = NULL;
	kfree(ci);
}
