/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_DOMAIN_H
#define ALTMMAP_DOMAIN_H

#include "crash/armed.h"

/* The rig's lock is held for these. */
struct altmmap_domain *altmmap_domain_above(struct altmmap_rig *rig, struct dentry *dentry);
int altmmap_domain_new_object(struct altmmap_object *obj, u32 flags);
int altmmap_domain_new_dir(struct altmmap_rig *rig, struct dentry *dir, u32 flags);
void altmmap_domain_free(struct altmmap_rig *rig, struct altmmap_domain *domain);
void altmmap_domain_switch_on(struct altmmap_rig *rig, struct altmmap_domain *domain);
int altmmap_rig_enter(struct altmmap_object *obj, struct dentry *dentry);

/* These take it. */
void altmmap_rig_leave(struct altmmap_subject *subject);
void altmmap_rig_sweep(struct altmmap_rig *rig, bool all);

#endif
