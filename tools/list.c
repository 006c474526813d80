// SPDX-License-Identifier: GPL-2.0
/* list. */

#include <dirent.h>
#include <stdio.h>

#include "commands.h"
#include "common/fields.h"
#include "common/object.h"
#include "common/report.h"
#include "common/target.h"
#include "common/values.h"

static void list_node(int node)
{
	struct altmmap_info info;
	const char *detail;
	char path[32];
	bool heir;

	if (!read_node_info(node, &info))
		return;
	snprintf(path, sizeof(path), "%s%d", ALTMMAP_NODE_PREFIX, node);
	if (fields_as_json) {
		json_open(NULL, '{');
		show_object(path, node, &info);
		json_close('}');
		return;
	}

	heir = info.flags & (ALTMMAP_SNAPSHOT | ALTMMAP_CLONE);
	detail = heir ? node_origin(node) : backing_file(node);
	printf("%-16s %7s", path, size_name(info.size));
	printf(" %8s %8llu  %s", size_name(info.resident_pages * info.page_size), info.mappings,
	       mode_name(info.flags));
	if (detail)
		printf("  %s%s", heir ? "of " : "", detail);
	putchar('\n');
}

static int do_list(char **words)
{
	struct option json = { "--json", FLAG };
	struct dirent **entries;
	int count, node;

	parse_options(words, OPTIONS(&json));
	fields_as_json = json.value;
	require_module();
	count = scandir(SYSFS_CLASS, &entries, NULL, versionsort);
	if (count < 0)
		fail_errno(NULL, "cannot read %s", SYSFS_CLASS);

	if (!fields_as_json)
		puts("NODE                SIZE RESIDENT MAPPINGS  MODE");
	json_open(NULL, '[');
	for (int i = 0; i < count; i++) {
		if (sscanf(entries[i]->d_name, "altmmap%d", &node) == 1)
			list_node(node);
		free(entries[i]);
	}
	json_close(']');
	free(entries);
	return EXIT_SUCCESS;
}

const struct command list_command = {
	.name = "list",
	.run = do_list,
	.usage = "  altmmapctl list [--json]\n",
	.help = "List all nodes, and what each snapshot or clone is of. This needs no privilege,\n"
		"but only root sees backing files.\n\n"
		"  --json  an array of objects, with exact sizes and every counter\n",
};
