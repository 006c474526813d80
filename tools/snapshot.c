// SPDX-License-Identifier: GPL-2.0
/* snapshot, rollback and clone. */

#include <errno.h>

#include "commands.h"
#include "common/options.h"
#include "common/report.h"
#include "common/target.h"

static int do_snapshot(char **words)
{
	static const struct reason take_reasons[] = {
		{ EMFILE, "it has as many snapshots as one object may", "Destroy one of them." },
		{ ENOSPC, "no room to copy the pages that are pinned for I/O", REMEDY_NO_ROOM },
		REASON_UNTRACKED,
		{ }
	};
	static const struct reason publish_reasons[] = {
		{ EEXIST, "it is a snapshot, and has a node already", "Use that node." },
		REASON_TOO_MANY_NODES,
		REASON_NO_NODE_LEFT,
		{ }
	};
	struct option path = { "PATH", OPERAND };
	struct target target;
	int snapshot, control, node;

	parse_options(words, OPTIONS(&path));
	target = open_target(path.value, O_RDONLY, OBJECT);
	snapshot = altmmap_snapshot(target.fd);
	if (snapshot < 0)
		fail_errno(take_reasons, "cannot take a snapshot of %s", path.value);
	control = open_control();
	node = altmmap_publish(control, snapshot);
	if (node < 0)
		fail_errno(publish_reasons, "cannot publish a snapshot of %s", path.value);
	print_new_node(control, node);
	return EXIT_SUCCESS;
}

static int do_rollback(char **words)
{
	static const struct reason reasons[] = {
		{ EXDEV, "that is a snapshot of another object",
		  "Give one that 'altmmapctl snapshot' took of this PATH." },
		{ ENOSPC, "no room for the pages to bring back; nothing has changed",
		  REMEDY_NO_ROOM },
		REASON_UNTRACKED,
		{ }
	};
	struct option path = { "PATH", OPERAND }, from = { "SNAPSHOT", OPERAND };
	struct target target, source;

	parse_options(words, OPTIONS(&path, &from));
	source = open_target(from.value, O_RDONLY, OBJECT);
	if (!(source.info.flags & ALTMMAP_SNAPSHOT))
		fail("Give the object first, then a node that 'altmmapctl snapshot' printed.",
		     "%s is not a snapshot", from.value);

	target = open_for_change(path.value);
	if (altmmap_rollback(target.fd, source.fd))
		fail_errno(reasons, "cannot roll %s back to %s", path.value, from.value);
	commit_change(&target);
	return EXIT_SUCCESS;
}

static int do_clone(char **words)
{
	static const struct reason reasons[] = {
		{ EMFILE, "it has as many clones as one object may",
		  "Destroy one, or clone one of them instead." },
		{ ENOSPC, "no node number is left, or no room for pages that cannot be shared",
		  REMEDY_NO_ROOM },
		REASON_UNTRACKED,
		REASON_TOO_MANY_NODES,
		{ }
	};
	struct option path = { "PATH", OPERAND };
	struct target target;
	int control, node;

	parse_options(words, OPTIONS(&path));
	target = open_target(path.value, O_RDONLY, OBJECT);
	control = open_control();
	node = altmmap_create_clone(control, target.fd);
	if (node < 0)
		fail_errno(reasons, "cannot clone %s", path.value);
	print_new_node(control, node);
	return EXIT_SUCCESS;
}

const struct command snapshot_command = {
	.name = "snapshot",
	.run = do_snapshot,
	.usage = "  altmmapctl snapshot PATH\n",
	.help = "Freeze the contents as they are now, while writers go on, and print the path of\n"
		"a read-only node that holds them. 'altmmapctl destroy' frees it.\n",
};

const struct command rollback_command = {
	.name = "rollback",
	.run = do_rollback,
	.usage = "  altmmapctl rollback PATH SNAPSHOT\n",
	.help = "Return the contents and size to a snapshot of PATH, under any live mappings.\n"
		"The snapshot can be used again. A backed node is committed.\n",
};

const struct command clone_command = {
	.name = "clone",
	.run = do_clone,
	.usage = "  altmmapctl clone PATH\n",
	.help = "Print the path of a new, writable node that starts as PATH is now. The two share\n"
		"each page until one of them writes it. 'altmmapctl destroy' frees the clone.\n"
		"Within a mount, 'cp --reflink' makes one that is a file.\n",
};
