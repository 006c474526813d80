/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_SYNC_H
#define ALTMMAP_SYNC_H

#include "crash/domain.h"

/* csb->lock is held for these, and the last of them drops the lock. */
int altmmap_power_sync_all(struct altmmap_domain *domain, bool lose);
int altmmap_power_tick(struct altmmap_domain *domain);
int altmmap_power_point(struct altmmap_domain *domain, struct altmmap_armed *armed,
			struct altmmap_event *sync);
void altmmap_power_release(struct altmmap_crash_sb *csb, struct altmmap_object *obj);

/* These take it. A sync is given as its event, with ALTMMAP_EVENT_FAILED if a rule fails it. */
bool altmmap_power_cut_is_due(struct altmmap_object *obj);
int altmmap_power_sync(struct altmmap_object *obj, struct altmmap_event *sync);
int altmmap_power_sync_sb(struct altmmap_crash_sb *csb, u32 flags);

#endif
