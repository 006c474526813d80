/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_DOMAIN_H
#define ALTMMAP_DOMAIN_H

#include "store/object.h"

/* One power supply: of an armed object, or of the files beneath an armed directory. */
struct altmmap_supply {
	struct list_head link;		/* in the volume, if of a directory */
	struct dentry *dir;		/* with a reference; NULL if of an object */
	kuid_t owner;			/* if valid, other users' files are left out */
	struct list_head members;
	u64 next_id;
	u64 syncs;
	struct altmmap_cut cut;		/* the scheduled one; .at_sync counts down */
	bool off;
};

/* An object's membership of a supply. */
struct altmmap_armed {
	struct list_head link;
	struct altmmap_supply *supply;
	struct altmmap_object *obj;
	struct altmmap_image synced;
	u64 id;
};

/* The volume's lock is held for these. */
struct altmmap_supply *altmmap_supply_above(struct altmmap_volume *volume, struct dentry *dentry);
bool altmmap_supply_takes(struct altmmap_supply *supply, struct altmmap_object *obj);
int altmmap_supply_new_object(struct altmmap_object *obj);
int altmmap_supply_new_dir(struct altmmap_volume *volume, struct dentry *dir);
void altmmap_supply_free(struct altmmap_volume *volume, struct altmmap_supply *supply);
void altmmap_supply_switch_on(struct altmmap_volume *volume, struct altmmap_supply *supply);
int altmmap_volume_enter(struct altmmap_object *obj, struct dentry *dentry);

/* These take it. */
void altmmap_volume_leave(struct altmmap_object *obj);
int altmmap_volume_powered(struct dentry *dentry);
void altmmap_volume_sweep(struct altmmap_volume *volume, bool all);

#endif
