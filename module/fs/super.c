// SPDX-License-Identifier: GPL-2.0
/* mount -t altmmap: its options and its superblock. */

#include <linux/cred.h>
#include <linux/fs_context.h>
#include <linux/fs_parser.h>
#include <linux/module.h>
#include <linux/seq_file.h>
#include <linux/slab.h>

#include "crash/domain.h"
#include "crash/inject.h"
#include "crash/sync.h"
#include "fs/dir.h"
#include "fs/inode.h"
#include "fs/super.h"

#define DEFAULT_MODE	01777
#define MAX_LINKS	65000
#define NO_LIMIT	ULONG_MAX

struct options {
	unsigned long limit;	/* in pages; 0 if not given */
	u32 flags;
	umode_t mode;
	kuid_t uid;
	kgid_t gid;
};

enum { OPT_SIZE, OPT_HUGE, OPT_UNTRACKED, OPT_MODE, OPT_UID, OPT_GID };

static const struct fs_parameter_spec altmmap_parameters[] = {
	fsparam_string("size",		OPT_SIZE),
	fsparam_flag("huge",		OPT_HUGE),
	fsparam_flag("untracked",	OPT_UNTRACKED),
	fsparam_u32oct("mode",		OPT_MODE),
	fsparam_u32("uid",		OPT_UID),
	fsparam_u32("gid",		OPT_GID),
	{}
};

static int altmmap_parse_param(struct fs_context *fc, struct fs_parameter *param)
{
	struct options *options = fc->fs_private;
	struct fs_parse_result result;
	int opt = fs_parse(fc, altmmap_parameters, param, &result);
	bool valid = true;
	u64 size = 0;

	switch (opt) {
	case OPT_SIZE:
		valid = !altmmap_parse_size(param->string, &size);
		options->limit = altmmap_pages(size) ?: NO_LIMIT;
		break;
	case OPT_HUGE:
		options->flags |= ALTMMAP_HUGE;
		break;
	case OPT_UNTRACKED:
		options->flags |= ALTMMAP_UNTRACKED;
		break;
	case OPT_MODE:
		valid = !(result.uint_32 & ~S_IALLUGO);
		options->mode = result.uint_32 & S_IALLUGO;
		break;
	case OPT_UID:
		options->uid = make_kuid(current_user_ns(), result.uint_32);
		valid = uid_valid(options->uid);
		break;
	case OPT_GID:
		options->gid = make_kgid(current_user_ns(), result.uint_32);
		valid = gid_valid(options->gid);
		break;
	default:
		/* The VFS names an option that nobody knows. */
		return opt;
	}
	return valid ? 0 : invalfc(fc, "Bad value for '%s'", param->key);
}

static int altmmap_show_options(struct seq_file *seq, struct dentry *root)
{
	struct altmmap_super *super = altmmap_super(root->d_sb);
	unsigned long limit = READ_ONCE(super->quota->limit);
	struct inode *inode = d_inode(root->d_sb->s_root);

	if (limit != NO_LIMIT)
		seq_printf(seq, ",size=%lldk", altmmap_bytes(limit) >> 10);
	if (super->rig.flags & ALTMMAP_HUGE)
		seq_puts(seq, ",huge");
	if (super->rig.flags & ALTMMAP_UNTRACKED)
		seq_puts(seq, ",untracked");
	if ((inode->i_mode & S_IALLUGO) != DEFAULT_MODE)
		seq_printf(seq, ",mode=%03o", inode->i_mode & S_IALLUGO);
	if (!uid_eq(inode->i_uid, GLOBAL_ROOT_UID))
		seq_printf(seq, ",uid=%u", from_kuid_munged(&init_user_ns, inode->i_uid));
	if (!gid_eq(inode->i_gid, GLOBAL_ROOT_GID))
		seq_printf(seq, ",gid=%u", from_kgid_munged(&init_user_ns, inode->i_gid));
	return 0;
}

/* Called twice for each sync, the second time to wait. */
static int altmmap_sync_fs(struct super_block *sb, int wait)
{
	struct altmmap_rig *rig = altmmap_rig(sb);
	struct altmmap_verdict verdict;
	int err;

	if (!wait)
		return 0;
	verdict = altmmap_inject_judge(rig, NULL, ALTMMAP_SYNCS, 0, ALTMMAP_MAX_SIZE);
	err = altmmap_inject_serve(verdict);
	if (verdict.lose)
		altmmap_power_sync_rig(rig, ALTMMAP_EVENT_FAILED);
	return err ?: altmmap_power_sync_rig(rig, 0);
}

/* After a grace period: a path walk may still be reading the link. */
static void altmmap_free_inode(struct inode *inode)
{
	if (S_ISLNK(inode->i_mode))
		kfree(inode->i_link);
	free_inode_nonrcu(inode);
}

static const struct super_operations altmmap_super_ops = {
	.statfs		= altmmap_statfs,
	.show_options	= altmmap_show_options,
	.sync_fs	= altmmap_sync_fs,
	.drop_inode	= inode_just_drop,
	.evict_inode	= altmmap_inode_evict,
	.free_inode	= altmmap_free_inode,
};

/* On failure, altmmap_kill_sb() undoes what was done. */
static int altmmap_fill_super(struct super_block *sb, struct fs_context *fc)
{
	struct altmmap_super *super = kzalloc(sizeof(*super), GFP_KERNEL_ACCOUNT);
	struct options *options = fc->fs_private;
	struct inode *root;

	if (!super)
		return -ENOMEM;
	altmmap_rig_init(&super->rig, options->flags);
	sb->s_fs_info = super;
	super->quota = altmmap_quota_new(options->limit ?: NO_LIMIT);
	if (!super->quota)
		return -ENOMEM;

	altmmap_inode_setup_super(sb);
	sb->s_op = &altmmap_super_ops;
	sb->s_max_links = MAX_LINKS;

	root = altmmap_dir_root(sb, options->mode);
	if (IS_ERR(root))
		return PTR_ERR(root);
	root->i_uid = options->uid;
	root->i_gid = options->gid;
	sb->s_root = d_make_root(root);
	return sb->s_root ? 0 : -ENOMEM;
}

static void altmmap_kill_sb(struct super_block *sb)
{
	struct altmmap_super *super = altmmap_super(sb);

	/* Unmounting syncs, and finds no dentry in use. */
	if (super) {
		altmmap_rules_clear(&super->rig.rules);
		altmmap_rig_sweep(&super->rig, true);
	}
	altmmap_kill_tree(sb);
	if (super)
		altmmap_quota_put(super->quota);
	kfree(super);
}

static int altmmap_get_tree(struct fs_context *fc)
{
	return get_tree_nodev(fc, altmmap_fill_super);
}

/* As on tmpfs, the root's mode and owner are left to chmod and chown. */
static int altmmap_reconfigure(struct fs_context *fc)
{
	struct altmmap_super *super = altmmap_super(fc->root->d_sb);
	struct options *options = fc->fs_private;

	if (options->flags & ~super->rig.flags)
		return invalfc(fc, "'huge' and 'untracked' cannot change on remount");
	if (!options->limit)
		return 0;
	if (options->limit < atomic_long_read(&super->quota->used))
		return invalfc(fc, "'size' is less than what is in use");
	WRITE_ONCE(super->quota->limit, options->limit);
	return 0;
}

static void altmmap_free_context(struct fs_context *fc)
{
	kfree(fc->fs_private);
}

static const struct fs_context_operations altmmap_context_ops = {
	.parse_param	= altmmap_parse_param,
	.get_tree	= altmmap_get_tree,
	.reconfigure	= altmmap_reconfigure,
	.free		= altmmap_free_context,
};

static int altmmap_init_fs_context(struct fs_context *fc)
{
	struct options *options = kzalloc(sizeof(*options), GFP_KERNEL_ACCOUNT);

	if (!options)
		return -ENOMEM;
	options->mode = DEFAULT_MODE;
	options->uid = current_fsuid();
	options->gid = current_fsgid();
	fc->fs_private = options;
	fc->ops = &altmmap_context_ops;
	return 0;
}

struct file_system_type altmmap_fs_type = {
	.owner		 = THIS_MODULE,
	.name		 = "altmmap",
	.init_fs_context = altmmap_init_fs_context,
	.parameters	 = altmmap_parameters,
	.kill_sb	 = altmmap_kill_sb,
};
MODULE_ALIAS_FS("altmmap");
