// SPDX-License-Identifier: GPL-2.0
/* The power ioctls, with their errors explained. */

#include <errno.h>

#include "common/power.h"
#include "common/report.h"

#define REASON_UNSUPPORTED \
	{ EOPNOTSUPP, "power cuts do not work on what is untracked or backed", \
	  "Use a node or a mount that is neither." }
#define REASON_ARMED_ABOVE \
	{ EBUSY, "a directory above it is what was armed", "Name that directory instead." }

struct altmmap_power power_state(const struct target *target)
{
	struct altmmap_power power = {};

	if (altmmap_get_power(target->fd, &power, sizeof(power)))
		fail_errno(NULL, "cannot read the power state of %s", target->path);
	return power;
}

static void refuse_while_off(const struct target *target)
{
	if (power_state(target).state == ALTMMAP_POWER_OFF)
		fail("Bring it back with a plain 'altmmapctl powercut' of what was armed.",
		     "the power of %s is off", target->path);
}

void power_arm(const struct target *target, __u32 flags)
{
	static const struct reason reasons[] = {
		{ EBUSY, "a directory above it, or something in it, is armed already",
		  "Disarm that first, with 'altmmapctl powercut PATH --disarm'." },
		{ ENOSPC, "too many directories are armed, or the store is full",
		  "Disarm one, or make room." },
		{ EINVAL, "the module cannot record", "Load the one that came with this tool." },
		REASON_UNSUPPORTED,
		REASON_NOT_OWNER,
		{ }
	};

	refuse_while_off(target);
	if (altmmap_arm(target->fd, flags))
		fail_errno(reasons, "cannot arm %s", target->path);
}

void power_disarm(const struct target *target)
{
	static const struct reason reasons[] = { REASON_ARMED_ABOVE, REASON_NOT_OWNER, { } };

	if (altmmap_disarm(target->fd))
		fail_errno(reasons, "cannot disarm %s", target->path);
}

void power_cut(const struct target *target, const struct altmmap_cut *cut)
{
	static const struct reason reasons[] = {
		{ ENODATA, "it is not armed, so what was last synced has not been kept",
		  "Run 'altmmapctl powercut PATH --arm' before the program writes." },
		{ ENOSPC, "no room to bring back truncated pages", REMEDY_NO_ROOM },
		REASON_ARMED_ABOVE,
		REASON_UNSUPPORTED,
		REASON_NOT_OWNER,
		{ }
	};

	if (cut->at_sync)
		refuse_while_off(target);
	if (altmmap_cut_power(target->fd, cut, sizeof(*cut)))
		fail_errno(reasons, "cannot cut the power of %s", target->path);
}
