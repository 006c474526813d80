// SPDX-License-Identifier: GPL-2.0
/* A mount's options: parsing, showing and changing them. */

#include <linux/cred.h>
#include <linux/seq_file.h>

#include "fs/inode.h"
#include "fs/options.h"
#include "fs/xattr.h"
#include "share/pool.h"

enum {
	OPT_SIZE, OPT_NR_INODES, OPT_HUGE, OPT_HUGE_WHEN, OPT_UNTRACKED, OPT_NOSWAP, OPT_INODE32,
	OPT_INODE64, OPT_REFLINK, OPT_MODE, OPT_UID, OPT_GID,
};

/* Huge mode is what tmpfs calls within_size, and the nearest to its always. */
static const struct constant_table huge_values[] = {
	{ "always",		ALTMMAP_HUGE },
	{ "within_size",	ALTMMAP_HUGE },
	{ "never",		0 },
	{}
};

const struct fs_parameter_spec altmmap_parameters[] = {
	fsparam_string("size",		OPT_SIZE),
	fsparam_string("nr_inodes",	OPT_NR_INODES),
	fsparam_flag("huge",		OPT_HUGE),
	fsparam_enum("huge",		OPT_HUGE_WHEN, huge_values),
	fsparam_flag("noswap",		OPT_NOSWAP),
	fsparam_flag("inode32",		OPT_INODE32),
	fsparam_flag("inode64",		OPT_INODE64),
	fsparam_flag("untracked",	OPT_UNTRACKED),
	fsparam_flag_no("reflink",	OPT_REFLINK),
	fsparam_u32oct("mode",		OPT_MODE),
	fsparam_u32("uid",		OPT_UID),
	fsparam_u32("gid",		OPT_GID),
	{}
};

/* A size, or a whole percentage of RAM. */
static int parse_limit(const char *text, u64 *size)
{
	u64 ram = altmmap_bytes(totalram_pages());
	size_t length = strspn(text, "0123456789");
	char digits[8];
	u32 percent;

	if (strcmp(text + length, "%"))
		return altmmap_parse_size(text, size);
	if (length >= sizeof(digits))
		return -ERANGE;
	strscpy(digits, text, length + 1);
	if (kstrtou32(digits, 10, &percent))
		return -EINVAL;
	if (percent > ALTMMAP_MAX_SIZE * 100 / ram)
		return -ERANGE;
	*size = ram * percent / 100;
	return 0;
}

static void set_flag(struct altmmap_options *options, u32 flag, bool on)
{
	options->flags = on ? options->flags | flag : options->flags & ~flag;
	options->flags_given |= flag;
}

int altmmap_parse_param(struct fs_context *fc, struct fs_parameter *param)
{
	struct altmmap_options *options = fc->fs_private;
	struct fs_parse_result result;
	int opt = fs_parse(fc, altmmap_parameters, param, &result);
	bool valid = true;
	u64 size = 0;

	switch (opt) {
	case OPT_SIZE:
		valid = !parse_limit(param->string, &size);
		if (valid)
			options->limit = altmmap_pages(size) ?: ALTMMAP_NO_LIMIT;
		break;
	case OPT_NR_INODES:
		valid = !altmmap_parse_size(param->string, &size);
		if (valid)
			options->max_inodes = size ?: ALTMMAP_NO_LIMIT;
		break;
	case OPT_HUGE:
	case OPT_HUGE_WHEN:
		set_flag(options, ALTMMAP_HUGE, opt == OPT_HUGE || result.uint_32);
		break;
	case OPT_UNTRACKED:
		set_flag(options, ALTMMAP_UNTRACKED, true);
		break;
	case OPT_NOSWAP:
		/* Nothing is ever swapped. */
		break;
	case OPT_INODE32:
	case OPT_INODE64:
		options->inode64 = opt == OPT_INODE64;
		options->inode64_given = true;
		break;
	case OPT_REFLINK:
		options->noreflink = result.negated;
		options->noreflink_given = true;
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

int altmmap_show_options(struct seq_file *seq, struct dentry *root)
{
	struct altmmap_super *super = altmmap_super(root->d_sb);
	unsigned long limit = READ_ONCE(super->quota->limit);
	unsigned long inodes = READ_ONCE(super->max_inodes);
	struct inode *inode = d_inode(root->d_sb->s_root);

	if (limit != ALTMMAP_NO_LIMIT)
		seq_printf(seq, ",size=%lldk", altmmap_bytes(limit) >> 10);
	if (inodes)
		seq_printf(seq, ",nr_inodes=%lu", inodes == ALTMMAP_NO_LIMIT ? 0 : inodes);
	if (super->inode64)
		seq_puts(seq, ",inode64");
	if (super->csb.flags & ALTMMAP_HUGE)
		seq_puts(seq, ",huge");
	if (super->csb.flags & ALTMMAP_UNTRACKED)
		seq_puts(seq, ",untracked");
	if (READ_ONCE(super->noreflink))
		seq_puts(seq, ",noreflink");
	if ((inode->i_mode & S_IALLUGO) != ALTMMAP_ROOT_MODE)
		seq_printf(seq, ",mode=%03o", inode->i_mode & S_IALLUGO);
	if (!uid_eq(inode->i_uid, GLOBAL_ROOT_UID))
		seq_printf(seq, ",uid=%u", from_kuid_munged(&init_user_ns, inode->i_uid));
	if (!gid_eq(inode->i_gid, GLOBAL_ROOT_GID))
		seq_printf(seq, ",gid=%u", from_kgid_munged(&init_user_ns, inode->i_gid));
	return 0;
}

/* As on tmpfs, the root's mode and owner are left to chmod and chown. */
int altmmap_reconfigure(struct fs_context *fc)
{
	struct altmmap_super *super = altmmap_super(fc->root->d_sb);
	struct altmmap_options *options = fc->fs_private;
	unsigned long inodes = options->max_inodes;

	if ((options->flags ^ super->csb.flags) & options->flags_given)
		return invalfc(fc, "'huge' and 'untracked' cannot change on remount");
	if (options->inode64_given && options->inode64 != super->inode64)
		return invalfc(fc, "'inode32' and 'inode64' cannot change on remount");
	if (options->limit && options->limit < atomic_long_read(&super->quota->used))
		return invalfc(fc, "'size' is less than what is in use");
	if (inodes && (inodes < atomic_long_read(&super->inodes) ||
		       altmmap_xattr_limit(inodes) < atomic_long_read(&super->xattr_bytes)))
		return invalfc(fc, "'nr_inodes' is less than what is in use");

	if (options->limit)
		altmmap_pool_set_limit(super->pool, options->limit);
	if (options->noreflink_given)
		WRITE_ONCE(super->noreflink, options->noreflink);
	if (inodes)
		WRITE_ONCE(super->max_inodes, inodes);
	return 0;
}
