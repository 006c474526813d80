// SPDX-License-Identifier: GPL-2.0
/* The limits on memory: max_memory for all stores, and size= for a mount. */

#include <linux/ctype.h>
#include <linux/slab.h>
#include <linux/string.h>
#include <altmmap.h>

#include "store/quota.h"

struct altmmap_quota altmmap_memory;

/* Unlike memparse(), this refuses overflow, an empty string and trailing junk. */
int altmmap_parse_size(const char *text, u64 *size)
{
	static const char units[] = "KMGTP";
	const char *unit;
	char digits[24];
	size_t length;
	u64 value;
	int shift;

	length = strspn(text, strncasecmp(text, "0x", 2) ? "0123456789" :
							   "0123456789abcdefxABCDEFX");
	if (!length || length >= sizeof(digits))
		return -EINVAL;
	strscpy(digits, text, length + 1);
	if (kstrtou64(digits, tolower(digits[1]) == 'x' ? 16 : 10, &value))
		return -EINVAL;

	text += length;
	unit = *text ? strchr(units, toupper(*text)) : NULL;
	shift = unit ? 10 * (unit - units + 1) : 0;
	if (!sysfs_streq(unit ? text + 1 : text, ""))
		return -EINVAL;
	if (value > ALTMMAP_MAX_SIZE >> shift)
		return -ERANGE;

	*size = value << shift;
	return 0;
}

struct altmmap_quota *altmmap_quota_new(unsigned long limit)
{
	struct altmmap_quota *quota = kzalloc(sizeof(*quota), GFP_KERNEL_ACCOUNT);

	if (quota) {
		kref_init(&quota->ref);
		quota->limit = limit;
	}
	return quota;
}

static void quota_release(struct kref *ref)
{
	kfree(container_of(ref, struct altmmap_quota, ref));
}

void altmmap_quota_put(struct altmmap_quota *quota)
{
	if (quota)
		kref_put(&quota->ref, quota_release);
}

static unsigned long quota_room(const struct altmmap_quota *quota, unsigned long used)
{
	unsigned long limit = READ_ONCE(quota->limit);

	return limit > used ? limit - used : 0;
}

unsigned long altmmap_quota_room(const struct altmmap_quota *quota)
{
	unsigned long room = quota_room(&altmmap_memory, atomic_long_read(&altmmap_memory.used));

	return quota ? min(room, quota_room(quota, atomic_long_read(&quota->used))) : room;
}

/* Never overshoots, not even briefly: that would fail someone else's charge. */
static bool quota_take(struct altmmap_quota *quota, unsigned long nr)
{
	long used = atomic_long_read(&quota->used);

	do {
		if (quota_room(quota, used) < nr)
			return false;
	} while (!atomic_long_try_cmpxchg(&quota->used, &used, used + nr));
	return true;
}

int altmmap_quota_charge(struct altmmap_quota *quota, unsigned long nr)
{
	if (quota && !quota_take(quota, nr))
		return -ENOSPC;
	if (quota_take(&altmmap_memory, nr))
		return 0;
	if (quota)
		atomic_long_sub(nr, &quota->used);
	return -ENOSPC;
}

void altmmap_quota_uncharge(struct altmmap_quota *quota, unsigned long nr)
{
	atomic_long_sub(nr, &altmmap_memory.used);
	if (quota)
		atomic_long_sub(nr, &quota->used);
}
