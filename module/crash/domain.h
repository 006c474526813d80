/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_DOMAIN_H
#define ALTMMAP_DOMAIN_H

#include "crash/rig.h"
#include "store/image.h"

/* What loses power together: an armed object, or the files beneath an armed directory. */
struct altmmap_domain {
	struct list_head link;		/* in the rig, if of a directory */
	struct dentry *dir;		/* with a reference; NULL if of an object */
	kuid_t owner;			/* if valid, other users' files are left out */
	struct list_head members;
	u64 next_id;
	u64 syncs;
	struct altmmap_cut cut;		/* the scheduled one; .at_sync counts down */
	bool off;
};

/* An object's membership of a domain. */
struct altmmap_armed {
	struct list_head link;
	struct altmmap_domain *domain;
	struct altmmap_object *obj;
	struct altmmap_image durable;
	u64 id;
};

/* The rig's lock is held for these. */
struct altmmap_domain *altmmap_domain_above(struct altmmap_rig *rig, struct dentry *dentry);
bool altmmap_domain_takes(struct altmmap_domain *domain, struct altmmap_object *obj);
int altmmap_domain_new_object(struct altmmap_object *obj);
int altmmap_domain_new_dir(struct altmmap_rig *rig, struct dentry *dir);
void altmmap_domain_free(struct altmmap_rig *rig, struct altmmap_domain *domain);
void altmmap_domain_switch_on(struct altmmap_rig *rig, struct altmmap_domain *domain);
int altmmap_rig_enter(struct altmmap_object *obj, struct dentry *dentry);

/* These take it. */
void altmmap_rig_leave(struct altmmap_subject *subject);
int altmmap_rig_powered(struct altmmap_rig *rig, struct dentry *dentry);
void altmmap_rig_sweep(struct altmmap_rig *rig, bool all);

#endif
