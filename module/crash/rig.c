// SPDX-License-Identifier: GPL-2.0
/* Setting up and taking down the state of rig.h. */

#include <linux/slab.h>

#include "crash/domain.h"
#include "crash/inject.h"

static void rules_init(struct altmmap_rules *rules)
{
	spin_lock_init(&rules->lock);
	INIT_LIST_HEAD(&rules->list);
}

void altmmap_rig_init(struct altmmap_rig *rig, u32 flags)
{
	rules_init(&rig->rules);
	rig->flags = flags;
	mutex_init(&rig->lock);
	INIT_LIST_HEAD(&rig->subjects);
	INIT_LIST_HEAD(&rig->domains);
	init_waitqueue_head(&rig->power_wait);
}

int altmmap_subject_new(struct altmmap_rig *rig, struct altmmap_object *obj)
{
	struct altmmap_subject *subject = kzalloc(sizeof(*subject), GFP_KERNEL_ACCOUNT);

	if (!subject)
		return -ENOMEM;
	rules_init(&subject->rules);
	INIT_LIST_HEAD(&subject->link);
	subject->rig = rig;
	subject->obj = obj;
	obj->private = subject;
	return 0;
}

/* The first step of eviction: until this is done, the rig's walks can use the inode. */
void altmmap_subject_free(struct altmmap_object *obj)
{
	struct altmmap_subject *subject = altmmap_subject(obj);

	if (!subject)
		return;
	altmmap_rig_leave(subject);
	altmmap_rules_clear(&subject->rules);
	obj->private = NULL;
	kfree(subject);
}
