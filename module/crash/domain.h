/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_DOMAIN_H
#define ALTMMAP_DOMAIN_H

#include "crash/armed.h"

/* csb->lock is held for these. */
struct altmmap_domain *altmmap_domain_above(struct altmmap_crash_sb *csb, struct dentry *dentry);
int altmmap_domain_new_object(struct altmmap_object *obj, u32 flags);
int altmmap_domain_new_dir(struct altmmap_crash_sb *csb, struct dentry *dir, u32 flags);
void altmmap_domain_free(struct altmmap_crash_sb *csb, struct altmmap_domain *domain);
void altmmap_domain_switch_on(struct altmmap_crash_sb *csb, struct altmmap_domain *domain);
int altmmap_crash_sb_enter(struct altmmap_object *obj, struct dentry *dentry);

/* These take it. */
void altmmap_crash_sb_leave(struct altmmap_crash_inode *ci);
void altmmap_crash_sb_sweep(struct altmmap_crash_sb *csb, bool all);

#endif
