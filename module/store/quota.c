// SPDX-License-Identifier: GPL-2.0
/* The limits on memory: max_memory for all stores, and size= for a mount. */

#include <linux/ctype.h>
#include <linux/minmax.h>
#include <linux/slab.h>
#include <linux/string.h>
#include <altmmap.h>

#include "store/quota.h"

struct altmmap_quota altmmap_memory;

/* The power of two that "M", "MB", "MiB", "B" or "" stands for; or -1. A newline may follow. */
static int unit_shift(const char *text)
{
	static const char units[] = "KMGTPE";
	const char *unit;

	if (*text == ' ' && isalpha(text[1]))
		text++;
	unit = *text ? strchr(units, toupper(*text)) : NULL;
	if (unit)
		text += strncasecmp(text + 1, "iB", 2) ? 1 : 2;
	if (toupper(*text) == 'B')
		text++;
	if (!sysfs_streq(text, ""))
		return -1;
	return unit ? 10 * (unit - units + 1) : 0;
}

/*
 * The sizes that altmmapctl takes: 4096, 64k, 64MiB, 1.5G, 0x1000. A fraction is rounded
 * down to a byte. Unlike memparse(), this refuses overflow, an empty string and trailing junk.
 */
int altmmap_parse_size(const char *text, u64 *size)
{
	bool hex = !strncasecmp(text, "0x", 2);
	const char *digits = hex ? text + 2 : text;
	u64 value = 0, part = 0;
	size_t decimals = 0;
	int shift;

	for (text = digits; hex ? isxdigit(*text) : isdigit(*text); text++) {
		value = value * (hex ? 16 : 10) + (isdigit(*text) ? *text - '0' :
								    tolower(*text) - 'a' + 10);
		value = min_t(u64, value, ALTMMAP_MAX_SIZE + 1);
	}
	if (!hex && *text == '.')
		decimals = strspn(text + 1, "0123456789");
	shift = unit_shift(decimals ? text + 1 + decimals : text);
	if (shift < 0 || (decimals ? !shift : text == digits))
		return -EINVAL;
	if (value > ALTMMAP_MAX_SIZE >> shift)
		return -ERANGE;

	for (; decimals; decimals--)
		part = (part + ((u64)(text[decimals] - '0') << shift)) / 10;
	value = (value << shift) + part;
	if (value > ALTMMAP_MAX_SIZE)
		return -ERANGE;
	*size = value;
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
