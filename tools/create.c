// SPDX-License-Identifier: GPL-2.0
/* create and destroy. */

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "commands.h"
#include "common/attach.h"
#include "common/report.h"
#include "common/target.h"
#include "common/values.h"

static __u32 flag_if(const struct option *option, __u32 flag)
{
	return option->value ? flag : 0;
}

static int create_node(int control, __u64 size, __u32 flags)
{
	static const struct reason reasons[] = { REASON_TOO_MANY_NODES, REASON_NO_NODE_LEFT, { } };
	int node = altmmap_create_node(control, size, flags);

	if (node < 0)
		fail_errno(reasons, "cannot create a node");
	return node;
}

static __u64 resident_value(const struct option *option)
{
	__u64 least = ALTMMAP_MIN_RESIDENT_PAGES * sysconf(_SC_PAGESIZE);
	__u64 size = size_value(option);

	if (option->value && size < least)
		usage_error("%s must be at least %s", option->name, size_name(least));
	return size;
}

static int do_create(char **words)
{
	struct option size = { "--size", VALUE }, huge = { "--huge", FLAG };
	struct option untracked = { "--untracked", FLAG }, backing = { "--backing", VALUE };
	struct option transactional = { "--transactional", FLAG };
	struct option resident = { "--max-resident", VALUE };
	struct option read_only = { "--read-only", FLAG }, adopt = { "--adopt-journal", FLAG };
	int control, node;
	__u64 bytes;
	__u32 flags;

	parse_options(words, OPTIONS(&size, &huge, &untracked, &backing, &transactional,
				     &resident, &read_only, &adopt));
	if (!size.value && !backing.value)
		usage_error("give --size or --backing");
	option_excludes(&backing, OPTIONS(&size, &huge, &untracked));
	option_excludes(&size, OPTIONS(&transactional, &resident, &read_only, &adopt));
	option_excludes(&read_only, OPTIONS(&transactional));

	flags = flag_if(&huge, ALTMMAP_HUGE) | flag_if(&untracked, ALTMMAP_UNTRACKED) |
		flag_if(&transactional, ALTMMAP_TRANSACTIONAL) |
		flag_if(&read_only, ALTMMAP_READONLY) | flag_if(&adopt, ALTMMAP_ATTACH_ADOPT);
	bytes = backing.value ? resident_value(&resident) : size_value(&size);
	control = open_control();
	if (backing.value)
		node = attach_file(control, backing.value, flags, bytes);
	else
		node = create_node(control, bytes, flags);
	print_new_node(control, node);
	return EXIT_SUCCESS;
}

static const struct reason destroy_reasons[] = {
	{ EBUSY, "it is in use, open or mapped", "Stop the programs that use it; fuser finds them." },
	{ ENOENT, "it is gone already", NULL },
	REASON_NOT_OWNER,
	REASON_CHANGED,
	{ }
};

/* @cause is why the node did not go by itself. */
static void destroy_by_force(int control, int node, const char *path, int cause)
{
	int left = altmmap_destroy_node(control, node, ALTMMAP_DESTROY_FORCE | ALTMMAP_DESTROY_REPORT);
	const char *why = cause == ESTALE ? "its file was changed from outside" : strerror(cause);

	/* An older module stays loaded through an upgrade for as long as a file is attached. */
	if (left < 0 && errno == EINVAL) {
		left = altmmap_destroy_node(control, node, ALTMMAP_DESTROY_FORCE);
		if (!left)
			note("%s: %s. The loaded module is too old to tell what that leaves: keep the journal.",
			     path, why);
	}
	if (left < 0 && errno != ENOSPC && errno != ENOMEM && errno != EIO)
		fail_errno(destroy_reasons, "cannot destroy %s", path);
	if (left < 0)
		fail("Destroy its snapshots and clones first.",
		     "cannot destroy %s: its snapshots and clones cannot be copied to memory: %m", path);
	if (left & ALTMMAP_LEFT_TORN)
		note("%s: %s. The backing file is HALF WRITTEN: keep its journal, mend the cause and\n"
		     "attach it again to finish that commit. Any later changes are dropped.", path, why);
	else if (left)
		note("%s: %s. The uncommitted changes are dropped, and none reached the backing file.",
		     path, why);
}

static int do_destroy(char **words)
{
	struct option path = { "NODE", OPERAND }, force = { "--force", FLAG };
	int node, control;

	parse_options(words, OPTIONS(&path, &force));
	node = node_number(path.value);
	if (node < 0)
		fail("'altmmapctl list' shows the nodes. Remove a file on a mount with rm.",
		     "%s is not an altmmap node", path.value);

	control = open_control();
	if (!altmmap_destroy_node(control, node, 0))
		return EXIT_SUCCESS;
	if (force.value)
		destroy_by_force(control, node, path.value, errno);
	else if (errno == EBUSY || errno == ENOENT || errno == EPERM || errno == ESTALE)
		fail_errno(destroy_reasons, "cannot destroy %s", path.value);
	else
		fail("Make room, shrink the node or repair the disk, and try again. --force drops\n"
		     "uncommitted changes.",
		     "cannot destroy %s: cannot commit its changes or copy its snapshots and clones: %m",
		     path.value);
	return EXIT_SUCCESS;
}

const struct command create_command = {
	.name = "create",
	.run = do_create,
	.usage = "  altmmapctl create --size SIZE [--huge] [--untracked]\n"
		 "  altmmapctl create --backing FILE [--transactional | --read-only]\n"
		 "                    [--max-resident SIZE] [--adopt-journal]\n",
	.help = "Make a node and print its path.\n\n"
		"  --size SIZE          like 4096, 64k, 64MiB or 1.5G; only touched pages count\n"
		"  --huge               use huge pages\n"
		"  --untracked          faster writes, but no tracking, snapshots or power cuts\n"
		"  --backing FILE       map FILE, with atomic commits through FILE.journal\n"
		"  --transactional      commit only at msync or fsync, and drop other changes\n"
		"  --read-only          never write FILE\n"
		"  --max-resident SIZE  keep at most this much of FILE in memory\n"
		"  --adopt-journal      accept a journal that was copied or restored with FILE\n",
};

const struct command destroy_command = {
	.name = "destroy",
	.run = do_destroy,
	.usage = "  altmmapctl destroy NODE [--force]\n",
	.help = "Remove a node that is neither open nor mapped. A backed node commits first.\n\n"
		"  --force  drop changes that cannot be committed, and say what that leaves\n",
};
