// SPDX-License-Identifier: GPL-2.0
/* read, write and lseek. */

#include <linux/highmem.h>
#include <linux/slab.h>
#include <linux/uio.h>

#include "crash/inject.h"
#include "crash/write.h"
#include "mmap/file.h"
#include "mmap/readwrite.h"
#include "store/barrier.h"
#include "store/fill.h"
#include "store/tail.h"

/* How many of @length bytes from @pos on lie within the size. */
static size_t bytes_within(struct altmmap_object *obj, loff_t pos, size_t length)
{
	return clamp_t(loff_t, altmmap_size(obj) - pos, 0, length);
}

/* -EAGAIN if the buffer has to fault in. */
static ssize_t copy_out(struct folio *folio, loff_t pos, size_t length, struct iov_iter *to)
{
	size_t done;

	pagefault_disable();
	/* As copy_page_to_iter() does, skip the search for the heap object's bounds. */
	done = _copy_to_iter(altmmap_folio_byte(folio, pos), length, to);
	pagefault_enable();
	return done ?: -EAGAIN;
}

/* Copy out of one folio that is borrowed, or not up to date. Returns as read_folio() does. */
static ssize_t read_locked(struct altmmap_object *obj, loff_t pos, size_t length,
			   struct iov_iter *to)
{
	pgoff_t index = pos >> PAGE_SHIFT;
	struct folio *folio = altmmap_borrows(obj, index) ?
			      obj->sharing->borrow(obj, index, ALTMMAP_TO_READ) :
			      altmmap_store_lock(obj, index);
	ssize_t ret;

	if (IS_ERR(folio))
		return PTR_ERR(folio);
	if (!folio)
		return altmmap_is_cache(obj) && obj->ops->has(obj, index) ? -ENODATA : -ENOENT;

	ret = altmmap_poisoned(folio, index) ? -EIO :
	      copy_out(folio, pos, min(length, PAGE_SIZE - offset_in_page(pos)), to);
	altmmap_folio_release(folio);
	return ret;
}

/* Copy out of one folio, under the shared barrier. -ENOENT for a hole, -ENODATA to have it loaded. */
static ssize_t read_folio(struct altmmap_object *obj, loff_t pos, size_t length,
			  struct iov_iter *to)
{
	struct folio *folio = altmmap_store_get(obj, pos >> PAGE_SHIFT);
	ssize_t ret;

	/* Only its lock tells a stand-in for poison from a folio that ->read_folio is about to remove. */
	if (folio && unlikely(!folio_test_uptodate(folio))) {
		folio_put(folio);
		folio = NULL;
	}
	if (!folio)
		return read_locked(obj, pos, length, to);

	if (mapping_writably_mapped(&obj->mapping))
		flush_dcache_folio(folio);
	length = altmmap_folio_usable(folio, pos, length);
	ret = length ? copy_out(folio, pos, length, to) : -EIO;
	folio_put(folio);
	return ret;
}

/*
 * The barrier would take a reader's reference for I/O's, so it is held off
 * meanwhile. Returns 0 for the caller to try again.
 */
static ssize_t read_some(struct altmmap_object *obj, loff_t pos, size_t length, struct iov_iter *to)
{
	ssize_t ret;

	if (down_read_killable(&obj->barrier))
		return -EINTR;
	length = bytes_within(obj, pos, length);
	ret = length ? read_folio(obj, pos, length, to) : 0;
	up_read(&obj->barrier);

	switch (ret) {
	case -ENOENT:
		return iov_iter_zero(min(length, PAGE_SIZE - offset_in_page(pos)), to) ?: -EFAULT;
	case -ENODATA:
		return altmmap_fill_load(obj, pos >> PAGE_SHIFT, false);
	case -EAGAIN:
		/* A buffer of the kernel's does not fault, so it is full. */
		return user_backed_iter(to) && !fault_in_iov_iter_writeable(to, 1) ? 0 : -EFAULT;
	default:
		return ret;
	}
}

static int rw_inject(struct altmmap_object *obj, unsigned int kinds, loff_t pos, size_t length)
{
	return length ? altmmap_inject(obj, kinds, pos, (u64)pos + length) : 0;
}

ssize_t altmmap_read_iter(struct kiocb *iocb, struct iov_iter *to)
{
	struct altmmap_object *obj = iocb->ki_filp->private_data;
	ssize_t ret, done = 0;
	size_t length;

	ret = rw_inject(obj, ALTMMAP_READS, iocb->ki_pos,
			bytes_within(obj, iocb->ki_pos, iov_iter_count(to)));
	if (ret)
		return ret;

	while ((length = bytes_within(obj, iocb->ki_pos, iov_iter_count(to)))) {
		ret = fatal_signal_pending(current) ? -EINTR : read_some(obj, iocb->ki_pos, length, to);
		if (ret < 0)
			break;
		iocb->ki_pos += ret;
		done += ret;
		cond_resched();
	}

	file_accessed(iocb->ki_filp);
	return done ?: ret;
}

/* Copy into one folio, under the shared barrier. 0 if @from is not mapped; -EAGAIN to try again. */
static ssize_t write_folio(struct altmmap_object *obj, loff_t pos, size_t length,
			   struct iov_iter *from)
{
	const struct altmmap_fill fill = { max_t(loff_t, obj->size, pos + length) };
	struct folio *folio = altmmap_fill_get(obj, pos >> PAGE_SHIFT, &fill);
	ssize_t ret;

	if (IS_ERR(folio))
		return folio == ERR_PTR(-EHWPOISON) ? -EIO : PTR_ERR(folio);

	if (!altmmap_folio_huge(folio))
		length = min(length, PAGE_SIZE - offset_in_page(pos));
	length = altmmap_folio_usable(folio, pos, length);
	ret = altmmap_poisoned(folio, pos >> PAGE_SHIFT) ? -EIO :
	      altmmap_write_hook(obj, folio, pos >> PAGE_SHIFT, false);
	if (!ret) {
		if (pos + length > obj->size && READ_ONCE(obj->was_shared))
			altmmap_tail_zero(obj, folio);

		pagefault_disable();
		ret = copy_from_iter(altmmap_folio_byte(folio, pos), length, from);
		pagefault_enable();
		flush_dcache_folio(folio);
		if (ret && pos + ret > obj->size)
			altmmap_object_set_size(obj, pos + ret);
	}
	altmmap_folio_release(folio);
	return ret;
}

static ssize_t write_resident(struct file *file, loff_t pos, struct iov_iter *from)
{
	struct altmmap_object *obj = file->private_data;
	size_t length = iov_iter_count(from);
	ssize_t ret;

	do {
		if (fatal_signal_pending(current) || down_read_killable(&obj->barrier))
			return -EINTR;
		if (altmmap_is_node(file))
			length = bytes_within(obj, pos, length);
		ret = length ? write_folio(obj, pos, length, from) : -ENOSPC;
		up_read(&obj->barrier);
		if (ret == -ENODATA)
			ret = altmmap_fill_load(obj, pos >> PAGE_SHIFT, false) ?: -EAGAIN;
	} while (ret == -EAGAIN);
	return ret;
}

/* Write @length bytes of one page by way of a buffer, which nothing can unmap. */
static ssize_t write_bounced(struct file *file, loff_t pos, size_t length, struct iov_iter *from)
{
	struct kvec buffer = { kmalloc(length, GFP_KERNEL_ACCOUNT) };
	struct iov_iter bounced;
	ssize_t ret;

	if (!buffer.iov_base)
		return -ENOMEM;
	buffer.iov_len = copy_from_iter(buffer.iov_base, length, from);
	iov_iter_kvec(&bounced, WRITE, &buffer, 1, buffer.iov_len);
	ret = buffer.iov_len ? write_resident(file, pos, &bounced) : -EFAULT;
	iov_iter_revert(from, iov_iter_count(&bounced));
	kfree(buffer.iov_base);
	return ret;
}

static ssize_t write_some(struct file *file, loff_t pos, struct iov_iter *from)
{
	size_t in_page = min(iov_iter_count(from), PAGE_SIZE - offset_in_page(pos));

	if (fault_in_iov_iter_readable(from, in_page) == in_page)
		return -EFAULT;
	/*
	 * If the buffer is a relative's mapping of the folio, the write hook unmaps the buffer
	 * every time.
	 */
	return write_resident(file, pos, from) ?: write_bounced(file, pos, in_page, from);
}

/*
 * Exclude other writers, and drop the setuid bits that a change must not keep. A file that is
 * append-only takes only a change that @adds to it.
 */
int altmmap_write_lock(struct file *file, bool adds)
{
	struct inode *inode = file->f_mapping->host;
	int err = down_write_killable(&inode->i_rwsem);

	if (err || altmmap_is_node(file))
		return err;
	err = IS_IMMUTABLE(inode) || (IS_APPEND(inode) && !adds) ? -EPERM : file_remove_privs(file);
	if (err)
		inode_unlock(inode);
	return err;
}

static loff_t write_start(struct kiocb *iocb)
{
	return iocb->ki_flags & IOCB_APPEND ? altmmap_size(iocb->ki_filp->private_data) :
					      iocb->ki_pos;
}

ssize_t altmmap_write_iter(struct kiocb *iocb, struct iov_iter *from)
{
	struct file *file = iocb->ki_filp;
	struct altmmap_object *obj = file->private_data;
	ssize_t ret, done = 0;

	if (!iov_iter_count(from))
		return 0;
	ret = rw_inject(obj, ALTMMAP_WRITES, write_start(iocb), iov_iter_count(from)) ?:
	      altmmap_write_lock(file, iocb->ki_flags & IOCB_APPEND);
	if (ret)
		return ret;

	if (altmmap_is_node(file))
		iocb->ki_pos = write_start(iocb);
	else
		ret = generic_write_checks(iocb, from);
	if (ret >= 0)
		ret = altmmap_power_write(obj, iocb->ki_pos, from);

	while (ret >= 0 && iov_iter_count(from)) {
		ret = write_some(file, iocb->ki_pos, from);
		if (ret > 0) {
			iocb->ki_pos += ret;
			done += ret;
		}
		cond_resched();
	}

	if (done) {
		altmmap_object_touch(obj, false);
		altmmap_power_wrote(obj, iocb->ki_pos - done, iocb->ki_pos);
	}
	altmmap_write_unlock(file);
	if (!done || !iocb_is_dsync(iocb))
		return done ?: ret;
	return altmmap_file_sync(file, iocb->ki_pos - done, iocb->ki_pos - 1, ALTMMAP_EVENT_OSYNC) ?:
	       done;
}

static loff_t seek_hole_or_data(struct altmmap_object *obj, loff_t offset, int whence)
{
	pgoff_t index = offset >> PAGE_SHIFT, end;
	loff_t size;

	if (down_read_killable(&obj->barrier))
		return -EINTR;
	size = altmmap_size(obj);
	end = offset >= 0 && offset < size ? altmmap_pages(size) : 0;

	if (altmmap_is_cache(obj)) {
		index = whence == SEEK_DATA ? index : end;
	} else if (whence == SEEK_DATA) {
		index = altmmap_next_data(obj, index, end);
	} else {
		while (index < end && altmmap_next_data(obj, index, index + 1) == index &&
		       !fatal_signal_pending(current)) {
			index++;
			cond_resched();
		}
	}
	up_read(&obj->barrier);

	if (!end || (whence == SEEK_DATA && index >= end))
		return -ENXIO;
	return clamp(altmmap_bytes(index), offset, size);
}

loff_t altmmap_llseek(struct file *file, loff_t offset, int whence)
{
	struct altmmap_object *obj = file->private_data;

	if (whence != SEEK_DATA && whence != SEEK_HOLE)
		return generic_file_llseek_size(file, offset, whence, ALTMMAP_MAX_SIZE,
						altmmap_size(obj));

	offset = seek_hole_or_data(obj, offset, whence);
	return offset < 0 ? offset : vfs_setpos(file, offset, ALTMMAP_MAX_SIZE);
}
