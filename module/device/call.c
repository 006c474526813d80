// SPDX-License-Identifier: GPL-2.0
/* What every ioctl has in common: access checks, and copying its argument. */

#include "compat.h"

#include <linux/mount.h>

#include "device/call.h"

static int call_permitted(const struct altmmap_call *call, struct file *file)
{
	struct inode *inode = file_inode(file);

	/* A directory cannot be opened for writing. */
	if (!S_ISDIR(inode->i_mode) || !(call->needs & FMODE_WRITE))
		return call->needs & ~file->f_mode ? -EBADF : 0;
	if (__mnt_is_readonly(file->f_path.mnt))
		return -EROFS;
	return inode_owner_or_capable(&nop_mnt_idmap, inode) ? 0 : -EPERM;
}

const struct altmmap_call *altmmap_call_find(const struct altmmap_call *calls, unsigned int cmd)
{
	for (; calls->run; calls++)
		if (altmmap_cmd_is(cmd, calls->cmd))
			return calls;
	return NULL;
}

/* Run what altmmap_call_find() found. */
long altmmap_call(const struct altmmap_call *call, struct file *file, unsigned int cmd,
		  unsigned long user)
{
	union altmmap_arg arg;
	long ret;

	if (!call)
		return -ENOTTY;

	ret = call_permitted(call, file) ?: altmmap_arg_in(&arg, call->cmd, (void __user *)user, cmd);
	/* A call that changes something must not find out afterwards that its result has nowhere to go. */
	if (!ret && _IOC_DIR(call->cmd) == (_IOC_READ | _IOC_WRITE))
		ret = altmmap_arg_out(&arg, call->cmd, (void __user *)user, cmd);
	ret = ret ?: call->run(file, &arg);
	if (ret < 0)
		return ret;
	return altmmap_arg_out(&arg, call->cmd, (void __user *)user, cmd) ?: ret;
}
