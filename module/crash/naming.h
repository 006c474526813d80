/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_NAMING_H
#define ALTMMAP_NAMING_H

#include "crash/state.h"

/**
 * struct altmmap_naming - one directory operation
 * @type: its ALTMMAP_EVENT_*, or 0 for making a file without a name
 * @dentry: the name that is made, removed or renamed
 * @other: the new name of a rename, or the old one of a link
 * @inode: what is named
 * @whiteout: what a rename leaves under the old name, or NULL
 * @domain: that records it, from the beginning to the end
 */
struct altmmap_naming {
	u32 type;
	struct dentry *dentry;
	struct dentry *other;
	struct inode *inode;
	struct inode *whiteout;
	struct altmmap_domain *domain;
};

int altmmap_naming_begin(struct altmmap_crash_sb *csb, struct altmmap_naming *op);
int altmmap_naming_end(struct altmmap_crash_sb *csb, struct altmmap_naming *op, int err);
int altmmap_naming_sync(struct altmmap_crash_sb *csb, struct dentry *dir);

#endif
