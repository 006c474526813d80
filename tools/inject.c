// SPDX-License-Identifier: GPL-2.0
/* inject. */

#include <errno.h>
#include <string.h>

#include "commands.h"
#include "common/report.h"
#include "common/rules.h"
#include "common/target.h"
#include "common/values.h"

static __u32 event_value(const struct option *option)
{
	option_required(option);
	for (__u32 on = ALTMMAP_ON_READ; on <= ALTMMAP_ON_SYNC; on++)
		if (!strcmp(option->value, event_name(on)))
			return on;
	usage_error("%s '%s' is not read, write or sync", option->name, option->value);
}

static const struct reason reasons[] = {
	{ ENOSPC, "it has as many rules as it may", "Remove one with --remove, or all with --clear." },
	{ ENOTTY, "it is not the root of its mount", "Name the mount point, or one file." },
	{ ENOENT, "it has no rule with that id", "'altmmapctl info' lists its rules." },
	REASON_UNTRACKED,
	REASON_NOT_OWNER,
	{ }
};

static int open_for_rules(const char *path)
{
	return open_target(path, O_WRONLY, OBJECT | DIRECTORY).fd;
}

/* An older module stays loaded through an upgrade until it is reloaded. Keeps errno. */
static void fail_if_no_ids(int fd, const char *path)
{
	struct altmmap_rule_info first = { .flags = ALTMMAP_RULE_ID };
	int error = errno;

	if (altmmap_get_rule(fd, &first, sizeof(first)) && errno == EINVAL)
		fail("Reload the module.", "cannot change the rules of %s: ids need version 1.2 of the module",
		     path);
	errno = error;
}

static int add_rule(const char *path, const struct altmmap_rule *rule)
{
	static const struct reason no_cuts[] = {
		{ EOPNOTSUPP, "--lose shows at a power cut, and what is untracked or backed has none" },
		{ }
	};
	int fd = open_for_rules(path), id = altmmap_add_rule(fd, rule, sizeof(*rule));

	if (id < 0 && rule->flags & ALTMMAP_RULE_ID)
		fail_if_no_ids(fd, path);
	if (id < 0)
		fail_errno(rule->flags & ALTMMAP_RULE_LOSE && errno == EOPNOTSUPP ? no_cuts : reasons,
			   "cannot change the rules of %s", path);
	if (id && !print_new_name("", id)) {
		altmmap_remove_rule(fd, id, NULL, NULL);
		fail_errno(NULL, "cannot write to standard output");
	}
	return EXIT_SUCCESS;
}

/* Remove the rule @id, or with 0 all rules. */
static int remove_rules(const char *path, __u32 id)
{
	int fd = open_for_rules(path);

	if (id)
		fail_if_no_ids(fd, path);
	if (id ? altmmap_remove_rule(fd, id, NULL, NULL) : altmmap_clear_rules(fd))
		fail_errno(reasons, "cannot change the rules of %s", path);
	return EXIT_SUCCESS;
}

static int do_inject(char **words)
{
	struct option path = { "PATH", OPERAND }, clear = { "--clear", FLAG };
	struct option on = { "--on", VALUE }, range = { "--range", VALUE };
	struct option skip = { "--skip", VALUE }, times = { "--times", VALUE };
	struct option chance = { "--probability", VALUE }, seed = { "--seed", VALUE };
	struct option error = { "--fail", MAYBE_VALUE }, delay = { "--delay", VALUE };
	struct option lose = { "--lose", FLAG }, print_id = { "--print-id", FLAG };
	struct option id = { "--remove", VALUE };
	struct altmmap_rule rule = {};
	struct altmmap_range bytes;

	parse_options(words, OPTIONS(&path, &clear, &on, &range, &skip, &times, &chance, &seed,
				     &error, &delay, &lose, &print_id, &id));
	option_excludes(&clear, OPTIONS(&id));
	option_excludes(id.value ? &id : &clear, OPTIONS(&on, &range, &skip, &times, &chance, &seed,
							 &error, &delay, &lose, &print_id));
	if (clear.value || id.value)
		return remove_rules(path.value, number_value(&id, 1, ALTMMAP_MAX_RULE_ID, 0));

	rule.on = event_value(&on);
	option_excludes(&error, OPTIONS(&delay));
	if (!error.value && !delay.value)
		usage_error("give --fail or --delay");
	if (seed.value && !chance.value)
		usage_error("--seed needs --probability");
	if (lose.value && (rule.on != ALTMMAP_ON_SYNC || !error.value))
		usage_error("--lose needs --on sync and --fail");

	rule.flags = (lose.value ? ALTMMAP_RULE_LOSE : 0) | (print_id.value ? ALTMMAP_RULE_ID : 0);
	bytes = range_value(&range);
	rule.offset = bytes.offset;
	rule.length = bytes.length;
	rule.skip = number_value(&skip, 0, ANY_NUMBER, 0);
	rule.times = number_value(&times, 1, ANY_NUMBER, 0);
	rule.seed = number_value(&seed, 0, ANY_NUMBER, 0);
	rule.probability = chance.value ? probability_value(&chance) : ALTMMAP_ALWAYS;
	rule.delay_ms = number_value(&delay, 1, ALTMMAP_MAX_DELAY_MS, 0);
	if (error.value)
		rule.error = *error.value ? errno_value(&error) : EIO;
	return add_rule(path.value, &rule);
}

const struct command inject_command = {
	.name = "inject",
	.run = do_inject,
	.usage = "  altmmapctl inject PATH|MOUNT --on read|write|sync [--range OFFSET:LENGTH]\n"
		 "                    [--skip N] [--times N] [--probability P --seed N]\n"
		 "                    (--fail [ERRNO] [--lose] | --delay MS) [--print-id]\n"
		 "  altmmapctl inject PATH|MOUNT (--remove ID | --clear)\n",
	.help = "Add a rule that fails or delays accesses. A mount's rules cover all its files,\n"
		"present and future. 'altmmapctl info' lists rules with their hits and ids.\n\n"
		"  --range OFFSET:LENGTH  only these bytes; OFFSET: is all from there on\n"
		"  --skip N               let N hits through first\n"
		"  --times N              fire at most N times\n"
		"  --probability P        fire by chance, like 0.25 or 25%; --seed fixes when\n"
		"  --fail [ERRNO]         SIGBUS for a mapping, ERRNO (EIO) for a system call\n"
		"  --lose                 as in Linux, a failed sync's pages are clean but never\n"
		"                         written, so a later power cut loses them\n"
		"  --delay MS             wait 1 to 60000 milliseconds, then go on\n"
		"  --print-id             print the new rule's id\n"
		"  --remove ID            remove that rule, and leave the others as they are\n"
		"  --clear                remove all rules\n",
};
