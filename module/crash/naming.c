// SPDX-License-Identifier: GPL-2.0
/*
 * Directory operations under the power model. Each runs under csb->lock, so that a cut finds it
 * either done and recorded, or not begun.
 */

#include "crash/domain.h"
#include "crash/naming.h"
#include "crash/sync.h"

/* The domain that records what happens in @dir. Other users' directories are left out. */
static struct altmmap_domain *dir_recorder(struct altmmap_crash_sb *csb, struct dentry *dir)
{
	struct altmmap_domain *domain = altmmap_domain_above(csb, dir);

	return domain && altmmap_domain_records(domain) && altmmap_domain_owns(domain, d_inode(dir)) ?
	       domain : NULL;
}

static struct altmmap_domain *only_strict(struct altmmap_domain *domain)
{
	return domain && domain->flags & ALTMMAP_ARM_STRICT ? domain : NULL;
}

/* The reader of such a recording follows each name through it. */
static struct altmmap_domain *only_closed(struct altmmap_domain *domain)
{
	return domain && domain->record_all ? domain : only_strict(domain);
}

static bool is_off(struct altmmap_crash_sb *csb, struct dentry *dentry)
{
	struct altmmap_domain *domain = altmmap_domain_above(csb, dentry);

	return domain && domain->off;
}

static bool is_move(const struct altmmap_naming *op)
{
	return op->type == ALTMMAP_EVENT_RENAME || op->type == ALTMMAP_EVENT_EXCHANGE;
}

/* Record @event with two strings. */
static void record_names(struct altmmap_stream *log, struct altmmap_event *event,
			 const char *first, const char *second)
{
	size_t one = strlen(first) + 1, two = strlen(second) + 1;

	event->size = ALIGN(one + two, sizeof(u64));
	altmmap_stream_event(log, event);
	altmmap_stream_put(log, first, one);
	altmmap_stream_put(log, second, two);
	altmmap_stream_put(log, NULL, event->size - one - two);
}

/* What it takes to bring back @inode, which is losing a name. */
static void record_inode(struct altmmap_stream *log, struct inode *inode)
{
	struct altmmap_event event = {
		.type = ALTMMAP_EVENT_INODE,
		.inode = inode->i_ino,
		.offset = new_encode_dev(inode->i_rdev),
		.mode = inode->i_mode,
		.uid = from_kuid_munged(&init_user_ns, inode->i_uid),
		.gid = from_kgid_munged(&init_user_ns, inode->i_gid),
	};

	record_names(log, &event, S_ISLNK(inode->i_mode) ? inode->i_link : "", "");
}

/* The directories' locks keep the names, and a rename moves its dentries only later. */
static void record_naming(const struct altmmap_naming *op, u32 flags)
{
	struct inode *replaced = is_move(op) ? d_inode(op->other) : NULL;
	struct altmmap_stream *log = &op->domain->log;
	struct altmmap_event event = {
		.type = op->type,
		.flags = flags,
		.point = only_strict(op->domain) ? op->domain->points : 0,
		.inode = op->inode->i_ino,
		.mode = op->inode->i_mode,
		.dir = d_inode(op->dentry->d_parent)->i_ino,
		.to_dir = is_move(op) ? d_inode(op->other->d_parent)->i_ino : 0,
		.replaced = replaced ? replaced->i_ino : 0,
	};

	if (replaced || op->type == ALTMMAP_EVENT_UNLINK)
		record_inode(log, replaced ?: op->inode);
	record_names(log, &event, op->dentry->d_name.name, is_move(op) ? op->other->d_name.name :
									 (const u8 *)"");
}

static int naming_admit(struct altmmap_crash_sb *csb, struct altmmap_naming *op,
			struct dentry *other_dir)
{
	struct altmmap_domain *strict;

	if (is_off(csb, op->dentry) || (is_move(op) && is_off(csb, op->other)))
		return -EIO;
	op->domain = op->type ? dir_recorder(csb, op->dentry->d_parent) : NULL;
	strict = only_strict(op->domain);

	/* The recording has to know both ends. */
	if (other_dir && only_closed(op->domain) != only_closed(dir_recorder(csb, other_dir)))
		return -EXDEV;
	if (other_dir && op->domain != dir_recorder(csb, other_dir))
		op->domain = NULL;
	if (!strict)
		return 0;

	/* No event says that two names change at once, and a cut could part two events. */
	if (op->whiteout)
		return -EINVAL;
	if (altmmap_power_tick(strict)) {
		record_naming(op, ALTMMAP_EVENT_CUT);
		return -EIO;
	}
	strict->syncs++;
	return 0;
}

/* Returns 0 with csb->lock held, for the caller to do @op and end it. */
int altmmap_naming_begin(struct altmmap_crash_sb *csb, struct altmmap_naming *op)
{
	/* Nothing locks the directory that a link is made from. */
	struct dentry *other_dir = op->other ? dget_parent(op->other) : NULL;
	int err = mutex_lock_killable(&csb->lock);

	if (!err) {
		err = naming_admit(csb, op, other_dir);
		if (err)
			altmmap_power_release(csb, NULL);
	}
	/* This can evict only a directory, which does not take csb->lock. */
	dput(other_dir);
	return err;
}

/* Returns @err, the result of the operation. */
int altmmap_naming_end(struct altmmap_crash_sb *csb, struct altmmap_naming *op, int err)
{
	if (op->domain && !err) {
		struct altmmap_naming create = {
			ALTMMAP_EVENT_CREATE, op->dentry, NULL, op->whiteout, NULL, op->domain
		};

		record_naming(op, 0);
		if (op->whiteout)
			record_naming(&create, 0);
	}
	mutex_unlock(&csb->lock);
	return err;
}

/* Only in a strict domain has a directory anything to sync. */
int altmmap_naming_sync(struct altmmap_crash_sb *csb, struct dentry *dir)
{
	struct altmmap_event event = { .type = ALTMMAP_EVENT_DIRSYNC, .inode = d_inode(dir)->i_ino };
	struct altmmap_domain *domain;
	int err = 0;

	if (list_empty(&csb->domains))
		return 0;
	if (mutex_lock_killable(&csb->lock))
		return -EINTR;
	domain = only_strict(dir_recorder(csb, dir));
	if (domain)
		err = altmmap_power_point(domain, NULL, &event);
	altmmap_power_release(csb, NULL);
	return err;
}
