/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_CALL_H
#define ALTMMAP_CALL_H

#include <linux/fs.h>
#include <altmmap.h>

#include "abi.h"

/* Room for the argument of any ioctl. */
union altmmap_arg {
	struct altmmap_attach attach;
	struct altmmap_create create;
	struct altmmap_cut cut;
	struct altmmap_destroy destroy;
	struct altmmap_extent extent;
	struct altmmap_flags flags;
	struct altmmap_info info;
	struct altmmap_log log;
	struct altmmap_follow follow;
	struct altmmap_power power;
	struct altmmap_resize resize;
	struct altmmap_rule rule;
	struct altmmap_rule_info rule_info;
	struct altmmap_rule_remove rule_remove;
	struct altmmap_snapshot_fd snapshot;
};

/* A table of these ends with an empty one. */
struct altmmap_call {
	unsigned int cmd;
	fmode_t needs;
	long (*run)(struct file *file, union altmmap_arg *arg);
};

static inline int altmmap_check_flags(const struct altmmap_flags *arg, u32 known)
{
	return arg->flags & ~known || arg->pad ? -EINVAL : 0;
}

const struct altmmap_call *altmmap_call_find(const struct altmmap_call *calls, unsigned int cmd);
long altmmap_call(const struct altmmap_call *call, struct file *file, unsigned int cmd,
		  unsigned long user);

#endif
