/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_POWERCUT_H
#define ALTMMAP_POWERCUT_H

#include "crash/state.h"

/* What a power ioctl was called on: an object, or else a directory. */
struct altmmap_target {
	struct altmmap_crash_sb *csb;
	struct altmmap_object *obj;
	struct dentry *dir;
};

int altmmap_power_arm(const struct altmmap_target *target, u32 flags);
int altmmap_power_disarm(const struct altmmap_target *target);
int altmmap_power_cut(const struct altmmap_target *target, const struct altmmap_cut *cut);
int altmmap_power_state(const struct altmmap_target *target, struct altmmap_power *state);
int altmmap_power_follow(const struct altmmap_target *target, const struct altmmap_follow *arg);
int altmmap_power_log(const struct altmmap_target *target, struct altmmap_log *arg);

#endif
