// SPDX-License-Identifier: GPL-2.0
/* info. */

#include <string.h>
#include <sys/statfs.h>
#include <unistd.h>

#include "commands.h"
#include "common/fields.h"
#include "common/object.h"
#include "common/options.h"
#include "common/power.h"
#include "common/report.h"
#include "common/rules.h"
#include "common/target.h"
#include "crashtest/models/model.h"

static void show_directory(const struct target *target)
{
	struct statfs fs;

	if (fstatfs(target->fd, &fs))
		fail_errno(NULL, "cannot query %s", target->path);
	field_text("path", target->path);
	field_text("type", "mount");
	field_size("size", (__u64)fs.f_blocks * fs.f_bsize);
	field_size("used", (__u64)(fs.f_blocks - fs.f_bfree) * fs.f_bsize);
	field_size("available", (__u64)fs.f_bavail * fs.f_bsize);
	field_number("page_size", fs.f_bsize);
}

static void show_power(const struct target *target)
{
	struct altmmap_power power = power_state(target);

	field_text("power", power.state == ALTMMAP_POWER_OFF ? "off" :
		   power.state == ALTMMAP_POWER_ARMED ? "armed" : "disarmed");
	if (power.state != ALTMMAP_POWER_DISARMED || fields_as_json) {
		field_number("syncs", power.syncs);
		field_number("cut_in", power.cut_in);
		if (power.flags & ALTMMAP_ARM_STRICT || fields_as_json)
			field_text("model", !(power.flags & ALTMMAP_ARM_STRICT) ? "pages" :
					    model_as_armed(power.flags).name ?: "strict");
	}
}

static int do_info(char **words)
{
	struct option path = { "PATH", OPERAND }, json = { "--json", FLAG };
	struct target target;

	parse_options(words, OPTIONS(&path, &json));
	fields_as_json = json.value;
	target = open_target(path.value, O_RDONLY, OBJECT | DIRECTORY);

	json_open(NULL, '{');
	if (target.is_directory)
		show_directory(&target);
	else
		show_object(target.path, target.node, &target.info);
	show_power(&target);
	show_rules("rules", target.fd);
	show_rules("mount_rules", open_root_above(target.path));
	json_close('}');
	return EXIT_SUCCESS;
}

const struct command info_command = {
	.name = "info",
	.run = do_info,
	.usage = "  altmmapctl info PATH|MOUNT [--json]\n",
	.help = "Show the size, counters, backing file, power state, and rules with their hits.\n\n"
		"  --json  the same as one object\n",
};
