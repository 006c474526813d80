/* SPDX-License-Identifier: GPL-2.0 */
/* The arguments of ioctls, which are structs that can grow. */
#ifndef ALTMMAP_ABI_H
#define ALTMMAP_ABI_H

#include <linux/ioctl.h>
#include <linux/uaccess.h>

/* Does the caller's @cmd name @ours? Its size may be that of another release. */
static inline bool altmmap_cmd_is(unsigned int cmd, unsigned int ours)
{
	return !((cmd ^ ours) & ~IOCSIZE_MASK);
}

/* No struct has grown yet, so its present size is also the least a caller may have. */
static inline int altmmap_arg_in(void *arg, unsigned int ours, const void __user *user,
				 unsigned int cmd)
{
	if (_IOC_SIZE(cmd) < _IOC_SIZE(ours))
		return -EINVAL;
	if (_IOC_DIR(ours) & _IOC_WRITE)
		return copy_struct_from_user(arg, _IOC_SIZE(ours), user, _IOC_SIZE(cmd));
	memset(arg, 0, _IOC_SIZE(ours));
	return 0;
}

/* Fields that only a newer caller knows read as zero. */
static inline int altmmap_arg_out(const void *arg, unsigned int ours, void __user *user,
				  unsigned int cmd)
{
	size_t size = _IOC_SIZE(ours);

	if (!(_IOC_DIR(ours) & _IOC_READ))
		return 0;
	if (copy_to_user(user, arg, size) || clear_user(user + size, _IOC_SIZE(cmd) - size))
		return -EFAULT;
	return 0;
}

#endif
