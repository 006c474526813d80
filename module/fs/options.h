/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_OPTIONS_H
#define ALTMMAP_OPTIONS_H

#include <linux/fs_context.h>
#include <linux/fs_parser.h>

#define ALTMMAP_ROOT_MODE 01777

struct altmmap_options {
	unsigned long limit;		/* in pages; 0 if not given */
	unsigned long max_inodes;	/* likewise */
	u32 flags;
	u32 flags_given;		/* whether on or off */
	bool noreflink;
	bool noreflink_given;
	bool inode64;
	bool inode64_given;
	umode_t mode;
	kuid_t uid;
	kgid_t gid;
};

extern const struct fs_parameter_spec altmmap_parameters[];

int altmmap_parse_param(struct fs_context *fc, struct fs_parameter *param);
int altmmap_show_options(struct seq_file *seq, struct dentry *root);
int altmmap_reconfigure(struct fs_context *fc);

#endif
