/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The state of the power model. Its files each call only those after them:
 *
 *   powercut.c	the ioctls
 *   naming.c	directory operations
 *   write.c	write calls
 *   sync.c	syncs, and the points to cut at
 *   domain.c	which objects are in which domain
 *   durable.c	what a disk would hold of one object
 *   record.c	or else the events that user space works that out from
 *   log.c	the memory for those
 */
#ifndef ALTMMAP_ARMED_H
#define ALTMMAP_ARMED_H

#include "crash/log.h"
#include "crash/state.h"
#include "share/table.h"
#include "store/barrier.h"

/* What loses power together: an armed object, or the files beneath an armed directory. */
struct altmmap_domain {
	struct list_head link;		/* in csb->domains, if of a directory */
	struct dentry *dir;		/* with a reference; NULL if of an object */
	kuid_t owner;			/* if valid, other users' files are left out */
	struct list_head members;
	u64 next_id;
	u64 points;			/* where the power could have been cut */
	u64 syncs;			/* those of them that took effect */
	u64 fail_in;			/* syncs of one file until one fails */
	struct altmmap_cut bad_write;	/* .at_sync counts write calls down to the one that fails */
	struct altmmap_cut cut;		/* the scheduled one; .at_sync counts down */
	struct pid *cutter;		/* the process that scheduled it */
	struct pid *tester;		/* the one that armed it, with ALTMMAP_ARM_TRIAL */
	struct file *output;		/* whose size is recorded at each point, or NULL */
	bool record_all;		/* and then all changes too */
	bool off;
	u32 flags;			/* as armed */
	struct altmmap_stream log;
};

/* An object's membership of a domain. */
struct altmmap_armed {
	struct list_head link;
	struct altmmap_domain *domain;
	struct altmmap_object *obj;
	struct altmmap_watch watch;
	struct altmmap_table durable;	/* if the domain keeps checkpoints; see durable.c */
	struct xarray dropped;		/* likewise */
	loff_t size;			/* as last recorded */
	unsigned int ring_writes;	/* made by io_uring since its last sync */
	u64 id;
};

static inline bool altmmap_domain_owns(struct altmmap_domain *domain, struct inode *inode)
{
	return !uid_valid(domain->owner) || uid_eq(domain->owner, inode->i_uid);
}

/* A file can be given away while it is armed, so a cut asks again. */
static inline bool altmmap_domain_takes(struct altmmap_domain *domain, struct altmmap_object *obj)
{
	return altmmap_domain_owns(domain, obj->inode);
}

static inline bool altmmap_domain_records(struct altmmap_domain *domain)
{
	return domain->flags & ALTMMAP_ARM_RECORD;
}

static inline void altmmap_domain_unschedule(struct altmmap_domain *domain)
{
	domain->fail_in = 0;
	domain->bad_write = (struct altmmap_cut) {};
	domain->cut = (struct altmmap_cut) {};
}

/* Has each member a checkpoint of what is on its disk? */
static inline bool altmmap_domain_keeps_checkpoints(struct altmmap_domain *domain)
{
	return !altmmap_domain_records(domain) || domain->flags & ALTMMAP_ARM_EVICT;
}

#endif
