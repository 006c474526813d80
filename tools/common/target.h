/* SPDX-License-Identifier: GPL-2.0 */
#ifndef TARGET_H
#define TARGET_H

#include <fcntl.h>
#include <libaltmmap.h>
#include <stdbool.h>

#define SYSFS_CLASS	"/sys/class/altmmap"

#define REASON_UNTRACKED \
	{ EOPNOTSUPP, "it is untracked, so writes to it go unnoticed", \
	  "Create it without --untracked, or mount without -o untracked." }
#define REASON_TOO_MANY_NODES \
	{ EDQUOT, "you have as many nodes as one user may", "Destroy one; see 'altmmapctl list'." }
#define REASON_NO_NODE_LEFT \
	{ ENOSPC, "all node numbers are taken", "Destroy a node; see 'altmmapctl list'." }
#define REASON_NOT_OWNER \
	{ EPERM, "it belongs to another user", "Run this as its owner or as root." }
#define REASON_CHANGED \
	{ ESTALE, "its file or journal was changed or replaced from outside; dmesg says which", \
	  "Copy the node to keep its contents; 'altmmapctl destroy --force' drops them." }
#define REMEDY_NO_ROOM \
	"Destroy a snapshot or a node, or raise max_memory or the mount's size=."

enum target_kinds { OBJECT = 1, DIRECTORY = 2 };

/* What a PATH or MOUNT argument names. */
struct target {
	const char *path;
	int fd;
	int node;			/* the N of /dev/altmmapN, or -1 */
	bool is_directory;
	struct altmmap_info info;	/* zero for a directory */
};

bool on_altmmap(const char *path);
void require_module(void);
int open_control(void);
int node_number(const char *path);
bool print_new_name(const char *prefix, int number);
void print_new_node(int control, int node);
struct target open_target(const char *path, int access, enum target_kinds kinds);
struct target open_for_change(const char *path);
void commit_change(const struct target *target);

#endif
