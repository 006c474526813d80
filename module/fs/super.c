// SPDX-License-Identifier: GPL-2.0
/* mount -t altmmap: its superblock. */

#include <linux/cred.h>
#include <linux/module.h>
#include <linux/slab.h>

#include "crash/domain.h"
#include "crash/inject.h"
#include "crash/sync.h"
#include "fs/dir.h"
#include "fs/inode.h"
#include "fs/options.h"
#include "fs/super.h"
#include "fs/xattr.h"
#include "share/pool.h"

static struct kmem_cache *inode_cache;

/* Called twice for each sync, the second time to wait. */
static int altmmap_sync_fs(struct super_block *sb, int wait)
{
	struct altmmap_crash_sb *csb = altmmap_crash_sb(sb);
	struct altmmap_verdict verdict;
	int err = 0;

	if (!wait)
		return 0;
	verdict = altmmap_inject_judge(csb, NULL, ALTMMAP_SYNCS, 0, ALTMMAP_MAX_SIZE);
	if (verdict.lose)
		altmmap_power_sync_sb(csb, ALTMMAP_EVENT_FAILED);
	else if (!verdict.err)
		err = altmmap_power_sync_sb(csb, 0);
	return altmmap_inject_serve(verdict) ?: err;
}

static struct inode *altmmap_alloc_inode(struct super_block *sb)
{
	struct altmmap_inode *info = alloc_inode_sb(sb, inode_cache, GFP_KERNEL);

	if (!info)
		return NULL;
	init_rwsem(&info->xattr_lock);
	INIT_LIST_HEAD(&info->xattrs);
	info->xattr_names = 0;
	info->flags = 0;
	atomic_long_set(&info->xattr_bytes, 0);
	return &info->vfs;
}

/* After a grace period: a path walk may still be reading the link. */
static void altmmap_free_inode(struct inode *inode)
{
	if (S_ISLNK(inode->i_mode))
		kfree(inode->i_link);
	kmem_cache_free(inode_cache, altmmap_inode(inode));
}

static void evict_dropped(struct work_struct *work)
{
	struct altmmap_super *super = container_of(work, struct altmmap_super, evictor);
	struct altmmap_inode *info, *next;

	llist_for_each_entry_safe(info, next, llist_del_all(&super->dropped), dropped) {
		iput(&info->vfs);
		cond_resched();
	}
}

/*
 * A cached dentry of an overlay can hold the last reference to a file, so reclaim can get here,
 * from an allocation under any of our locks. A worker then takes that reference over.
 */
static int altmmap_drop_inode(struct inode *inode)
{
	struct altmmap_super *super = altmmap_super(inode->i_sb);

	if (!inode->i_private || !(current->flags & PF_MEMALLOC) || !(inode->i_sb->s_flags & SB_ACTIVE))
		return 1;
	atomic_inc(&inode->i_count);
	llist_add(&altmmap_inode(inode)->dropped, &super->dropped);
	queue_work(system_long_wq, &super->evictor);
	return 0;
}

static const struct super_operations altmmap_super_ops = {
	.statfs		= altmmap_statfs,
	.show_options	= altmmap_show_options,
	.sync_fs	= altmmap_sync_fs,
	.alloc_inode	= altmmap_alloc_inode,
	.drop_inode	= altmmap_drop_inode,
	.evict_inode	= altmmap_inode_evict,
	.free_inode	= altmmap_free_inode,
};

/* file_remove_privs() for a caller that cannot take i_rwsem, and must not undo a chmod. */
static void remove_privs(struct inode *inode)
{
	umode_t mode;

	do
		mode = READ_ONCE(inode->i_mode);
	while (cmpxchg(&inode->i_mode, mode, mode & ~altmmap_setid_bits(mode)) != mode);
	altmmap_xattr_remove(inode, XATTR_NAME_CAPS);
}

/* On failure, altmmap_kill_sb() undoes what was done. */
static int altmmap_fill_super(struct super_block *sb, struct fs_context *fc)
{
	struct altmmap_super *super = kzalloc(sizeof(*super), GFP_KERNEL_ACCOUNT);
	struct altmmap_options *options = fc->fs_private;
	struct inode *root;

	if (!super)
		return -ENOMEM;
	altmmap_crash_sb_init(&super->csb, options->flags);
	super->csb.remove_privs = remove_privs;
	INIT_WORK(&super->evictor, evict_dropped);
	sb->s_fs_info = super;
	super->noreflink = options->noreflink;
	super->max_inodes = options->max_inodes;
	super->inode64 = options->inode64;
	super->pool = altmmap_pool_new(options->limit ?: ALTMMAP_NO_LIMIT);
	if (!super->pool)
		return -ENOMEM;
	super->quota = &super->pool->quota;

	altmmap_inode_setup_super(sb);
	sb->s_op = &altmmap_super_ops;
	sb->s_xattr = altmmap_xattr_handlers;
	if (IS_ENABLED(CONFIG_FS_POSIX_ACL))
		sb->s_flags |= SB_POSIXACL;
	sb->s_max_links = INT_MAX;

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
		flush_work(&super->evictor);
		altmmap_rules_clear(&super->csb.rules);
		altmmap_crash_sb_sweep(&super->csb, true);
	}
	altmmap_kill_tree(sb);
	if (super)
		altmmap_pool_put(super->pool);
	kfree(super);
}

static int altmmap_get_tree(struct fs_context *fc)
{
	return get_tree_nodev(fc, altmmap_fill_super);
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
	struct altmmap_options *options = kzalloc(sizeof(*options), GFP_KERNEL_ACCOUNT);

	if (!options)
		return -ENOMEM;
	options->mode = ALTMMAP_ROOT_MODE;
	options->uid = current_fsuid();
	options->gid = current_fsgid();
	fc->fs_private = options;
	fc->ops = &altmmap_context_ops;
	return 0;
}

static struct file_system_type altmmap_fs_type = {
	.owner		 = THIS_MODULE,
	.name		 = "altmmap",
	.init_fs_context = altmmap_init_fs_context,
	.parameters	 = altmmap_parameters,
	.kill_sb	 = altmmap_kill_sb,
};
MODULE_ALIAS_FS("altmmap");

static void inode_construct(void *object)
{
	struct altmmap_inode *info = object;

	inode_init_once(&info->vfs);
}

int __init altmmap_fs_init(void)
{
	int err;

	inode_cache = kmem_cache_create("altmmap_inode", sizeof(struct altmmap_inode), 0,
					SLAB_ACCOUNT, inode_construct);
	if (!inode_cache)
		return -ENOMEM;
	err = register_filesystem(&altmmap_fs_type);
	if (err)
		kmem_cache_destroy(inode_cache);
	return err;
}

void altmmap_fs_exit(void)
{
	unregister_filesystem(&altmmap_fs_type);
	/* Inodes are freed after a grace period. */
	rcu_barrier();
	kmem_cache_destroy(inode_cache);
}
