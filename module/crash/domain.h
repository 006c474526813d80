/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_DOMAIN_H
#define ALTMMAP_DOMAIN_H

#include "crash/log.h"
#include "crash/rig.h"
#include "share/table.h"
#include "store/barrier.h"

/* What loses power together: an armed object, or the files beneath an armed directory. */
struct altmmap_domain {
	struct list_head link;		/* in the rig, if of a directory */
	struct dentry *dir;		/* with a reference; NULL if of an object */
	kuid_t owner;			/* if valid, other users' files are left out */
	struct list_head members;
	u64 next_id;
	u64 points;			/* where the power could have been cut */
	u64 syncs;			/* those of them that took effect */
	u64 fail_in;			/* syncs of one file until one fails */
	struct altmmap_cut cut;		/* the scheduled one; .at_sync counts down */
	struct pid *cutter;		/* the process that scheduled it */
	bool off;
	u32 flags;			/* as armed; with any, @log stands in for the cuts */
	struct altmmap_stream log;
};

/* An object's membership of a domain. */
struct altmmap_armed {
	struct list_head link;
	struct altmmap_domain *domain;
	struct altmmap_object *obj;
	struct altmmap_watch watch;
	struct altmmap_table durable;	/* unless the domain records; see durable.c */
	struct xarray dropped;		/* likewise */
	loff_t size;			/* if it does, as last recorded */
	u64 id;
};

static inline bool altmmap_domain_owns(struct altmmap_domain *domain, struct inode *inode)
{
	return !uid_valid(domain->owner) || uid_eq(domain->owner, inode->i_uid);
}

/* The rig's lock is held for these. */
struct altmmap_domain *altmmap_domain_above(struct altmmap_rig *rig, struct dentry *dentry);
bool altmmap_domain_takes(struct altmmap_domain *domain, struct altmmap_object *obj);
int altmmap_domain_new_object(struct altmmap_object *obj, u32 flags);
int altmmap_domain_new_dir(struct altmmap_rig *rig, struct dentry *dir, u32 flags);
void altmmap_domain_free(struct altmmap_rig *rig, struct altmmap_domain *domain);
void altmmap_domain_switch_on(struct altmmap_rig *rig, struct altmmap_domain *domain);
int altmmap_rig_enter(struct altmmap_object *obj, struct dentry *dentry);

/* These take it. */
void altmmap_rig_leave(struct altmmap_subject *subject);
void altmmap_rig_sweep(struct altmmap_rig *rig, bool all);

#endif
