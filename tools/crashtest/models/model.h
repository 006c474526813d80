/* SPDX-License-Identifier: GPL-2.0 */
/* What a filesystem can leave after a power cut. docs/models.md has the same tables. */
#ifndef MODEL_H
#define MODEL_H

#include <linux/types.h>
#include <stdbool.h>

#include "common/options.h"

/* In which order directory operations and truncations reach the disk. */
enum order {
	ORDER_ANY,
	ORDER_SINCE_SYNC,	/* as made; but a sync may take any earlier ones along */
	ORDER_ALWAYS,		/* as made */
};

/* Which directory operations a sync of a file saves. */
enum saves {
	SAVES_NONE,
	SAVES_CREATION,		/* the one that made the file */
	SAVES_NAMES,		/* all on the file, and those that made its directories */
	SAVES_WRITE_TIME,	/* those, and all from before the file's last write */
};

struct model {
	const char *name;
	bool strict;			/* else only whole pages are lost, and no names */
	bool real;
	enum order order;
	enum saves fsync, fdatasync;
	bool sync_saves_exchange;	/* as an operation on either file */
	bool dirsync_saves_all;		/* else the operations in that directory */
	bool rename_tears;		/* a file that changes directories can keep both names */
	bool unnamed_sync_is_void;	/* of a file that has no name at the time */
	bool data_waits_for_names;	/* unsynced data arrives only after earlier operations */
	bool size_waits_for_names;	/* likewise a size that a write has grown */
	bool size_waits_for_data;
	bool grows_by_pages;		/* an append can end early, at any page boundary */
	bool tears_pages;
	bool tail_zeroed_apart;		/* from the truncation, as by a write */
	bool failed_sync_drops_size;
};

enum { EXT4, XFS, BTRFS, POSIX, PAGES, MODELS };

#define REAL_MODELS	(1U << EXT4 | 1U << XFS | 1U << BTRFS)

extern const struct model models[MODELS];

/* What --strict, --model and --sector ask for. */
struct model_choice {
	const char *name;		/* as given to --model, or NULL */
	unsigned int set;		/* a bit for each model to search */
	unsigned int sector;		/* 0 if not given */
};

struct model_choice model_choose(bool strict, const struct option *model, const struct option *sector);
__u32 model_arm_flags(struct model_choice choice);
struct model_choice model_as_armed(__u32 flags);

static inline unsigned int model_bit(const struct model *model)
{
	return 1U << (model - models);
}

#endif
