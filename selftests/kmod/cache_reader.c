// SPDX-License-Identifier: GPL-2.0
/*
 * For the selftests only: read a file's page cache behind its owner's back.
 * Linux 6.14 does so for a build ID, and the kernels under test have no such
 * call that a program can aim at any page.
 */
#include <linux/file.h>
#include <linux/highmem.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/pagemap.h>
#include <linux/uaccess.h>

#include "cache_reader.h"

static int read_page(struct file *file, const struct cache_read *arg)
{
	struct address_space *mapping = file->f_mapping;
	struct folio *folio;
	unsigned long left;
	void *bytes;

	/* A build ID is read under both locks, so let lockdep see them. */
	mmap_read_lock(current->mm);
	filemap_invalidate_lock_shared(mapping);
	folio = read_cache_folio(mapping, arg->index, NULL, arg->no_file ? NULL : file);
	filemap_invalidate_unlock_shared(mapping);
	mmap_read_unlock(current->mm);
	if (IS_ERR(folio))
		return PTR_ERR(folio);

	bytes = kmap_local_page(folio_file_page(folio, arg->index));
	left = copy_to_user(u64_to_user_ptr(arg->buffer), bytes, PAGE_SIZE);
	kunmap_local(bytes);
	folio_put(folio);
	return left ? -EFAULT : 0;
}

static long cache_reader_ioctl(struct file *device, unsigned int cmd, unsigned long address)
{
	struct cache_read arg;
	struct file *file;
	int ret;

	if (cmd != CACHE_READER_READ)
		return -ENOTTY;
	/* The kernel oopses if the file has no ->read_folio, and that is left for tests to find. */
	if (!capable(CAP_SYS_ADMIN))
		return -EPERM;
	if (copy_from_user(&arg, (void __user *)address, sizeof(arg)))
		return -EFAULT;
	file = fget(arg.fd);
	if (!file)
		return -EBADF;
	ret = file->f_mode & FMODE_READ ? read_page(file, &arg) : -EBADF;
	fput(file);
	return ret;
}

static const struct file_operations cache_reader_fops = {
	.owner		= THIS_MODULE,
	.unlocked_ioctl	= cache_reader_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
};

static struct miscdevice cache_reader_device = {
	.minor	= MISC_DYNAMIC_MINOR,
	.name	= CACHE_READER_NAME,
	.fops	= &cache_reader_fops,
};
module_misc_device(cache_reader_device);

MODULE_DESCRIPTION("read_cache_folio() for altmmap's selftests");
MODULE_LICENSE("GPL");
