/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What a recording says a disk could hold. All that can differ is a cell: a file's
 * size, one of its blocks, or one name in a directory. A change gives some cells a
 * new version, and a cut leaves in each the newest one whose change it did not lose.
 */
#ifndef HISTORY_H
#define HISTORY_H

#include <sys/stat.h>

#include "common/target.h"
#include "crashtest/history/pool.h"
#include "crashtest/models/model.h"

#define MAX_DEPTH	256

enum change_kind { CHANGE_NAME, CHANGE_DATA, CHANGE_SIZE };

enum change_state {
	PENDING,	/* a cut may lose it or not */
	DURABLE,
	DROPPED,	/* by a failed sync */
	MOOT,		/* never seen, whatever is lost */
	HIDDEN,		/* pending, but nothing shows it at this cut */
};

struct change_list {
	struct change *change;
	struct change_list *next;
};

struct change {
	enum change_kind kind;
	enum change_state state;
	bool lost;			/* in the outcome at hand */
	bool sampled;			/* caught by timing, so another run may lack it */
	bool superseded;		/* its cell has a newer version */
	bool forgotten;			/* a size that later syncs skip, as one has failed */
	bool leftover;			/* it is only the removal of a rename's old name */
	bool ordered;			/* a directory operation or a truncation */
	size_t logged_at;		/* for a rename or link: when its file was last synced before */
	size_t taken_at;		/* at this cut; see change_overtakes() */
	__u64 origin;			/* its event and page, the same in the histories of all models */
	size_t number;			/* in the order of the recording */
	unsigned int rank;		/* from 1, among the pending ones of its cell */
	struct node *file;
	__u64 value;			/* a block's offset, or a size */
	const struct altmmap_event *event;
	struct change_list *needs;	/* older ones, without which it cannot survive */
	struct change *next;
	struct change *work;
};

struct version {
	struct version *older;
	struct change *change;		/* NULL if it was never in doubt */
	const void *content;		/* a block's bytes or a name's node; NULL for none */
	__u64 value;			/* a block's hash, or a size */
};

struct cell {
	struct node *owner;
	__u64 offset;			/* of a block */
	const char *name;
	struct version *newest;
	struct cell *next;
};

/* An inode. */
struct node {
	__u64 inode;
	bool recorded;			/* a file whose contents are in the recording */
	bool visible;			/* it has a name in some outcome */
	bool dropped;			/* a sync of it has failed */
	__u64 id;
	struct stat st;
	struct xattr *xattrs;
	const char *target;		/* of a symlink */
	struct node *parent;		/* with @name, where it was last seen */
	const char *name;
	struct cell *cells;		/* its blocks or names */
	size_t nr_cells;
	struct cell size;
	unsigned int links;
	__u64 live_size, synced_size;
	const struct altmmap_event *resized;	/* what gave it the former */
	__u64 write_end;		/* of the last write call */
	size_t synced_at;		/* the number of the first change after its last sync */
	struct change *shrink;		/* the last one */
	struct change *created;
	struct change *before_write;	/* the last ordered change when it was last written */
	struct change_list *namings;	/* the operations on it, since a sync saved them */
	struct change_list *pending;	/* since it was last synced whole */
	size_t nr_pending;		/* of a file: the length of that list */
	char *made;			/* while a tree is written: a path to it */
	bool kept;			/* likewise: the outcome has a path to it */
	bool wanted;			/* likewise: one of its names has to come back */
	bool restored;			/* likewise: it is as in the outcome */
	struct node *next;
};

struct history {
	struct pool pool;
	struct pool scratch;		/* lasts for one cut */
	bool in_place;			/* set by the caller, for rewrite_all() */
	const struct model *model;
	size_t block_size;
	struct node *root, *nodes;
	void *node_tree, *cell_tree;
	struct change *changes, *last_change;	/* but for those that an earlier cut found settled */
	struct change *last_dir_move, *last_ordered;
	struct change_list *file_moves;	/* between directories, that may yet tear */
	size_t nr_changes;
	size_t synced_at;		/* the number of the first change after the last sync */
	size_t all_synced_at;		/* likewise, for one that may have logged any directory */

	const struct recording *recording;
	const struct altmmap_event *event;	/* the one being taken, or else the next */
	struct node *growing;		/* its new size is not a change yet */
	bool sampling;
	size_t settled;			/* the changes that only say how the files were when armed */
	__u64 output_size;		/* of the program at this cut */

	struct change **choices;	/* the pending changes, in an order that runs share */
	struct change **by_age;		/* the same, the oldest first */
	size_t nr_choices;
	const struct altmmap_event *cut;	/* the call that it came before; NULL at the exit */
	const struct altmmap_event *failed;	/* the sync or write that was made to fail */
	bool has_rules;			/* on reads or writes of a file; only if in place */
	bool wrote;			/* anything has happened since arming */
};

__u64 hash_bytes(const void *bytes, size_t length);
__u64 hash_pair(__u64 a, __u64 b);

struct node *history_node(struct history *history, __u64 inode);
struct cell *history_cell(struct history *history, struct node *owner, __u64 offset,
			  const char *name, bool create);
struct change *history_change(struct history *history, enum change_kind kind, struct node *file);
void history_list(struct history *history, struct change_list **list, struct change *change);
void history_need(struct history *history, struct change *change, struct change *older);
void history_set(struct history *history, struct cell *cell, struct change *change,
		 const void *content, __u64 value);
void history_order(struct history *history, struct change *change);
void history_choose(struct history *history);
void history_resume(struct history *history);
void history_free(struct history *history);

void change_sync(struct change *change);
const struct version *cell_outcome(const struct cell *cell);
bool node_goes_back(const struct node *file);
const char *event_text(const struct altmmap_event *event, int nth);

/*
 * Under ORDER_SINCE_SYNC: can a change with @taken_at survive without an older ordered one
 * with @logged_at? Only a sync can take it along, from the log that an earlier sync put its file or
 * directory in. That log also has the renames and links of all files that were synced since.
 */
static inline bool change_overtakes(size_t taken_at, size_t logged_at)
{
	return taken_at > logged_at;
}

#endif
