// SPDX-License-Identifier: GPL-2.0
/* read, write and lseek. */

#include <linux/highmem.h>
#include <linux/uio.h>

#include "crash/inject.h"
#include "crash/record.h"
#include "mmap/file.h"
#include "mmap/readwrite.h"
#include "snapshot/snapshot.h"
#include "store/barrier.h"
#include "store/fill.h"
#include "store/image.h"

/* How many of @length bytes from @pos on lie within the size. */
static size_t bytes_within(struct altmmap_object *obj, loff_t pos, size_t length)
{
	return clamp_t(loff_t, altmmap_size(obj) - pos, 0, length);
}

/* Copy out of one folio, under the shared barrier. -EAGAIN if the buffer has to fault in. */
static ssize_t read_folio(struct altmmap_object *obj, loff_t pos, size_t length,
			  struct iov_iter *to)
{
	struct folio *folio = altmmap_store_get(obj, pos >> PAGE_SHIFT);
	ssize_t ret = -EIO;

	/* Only its lock tells whether it is lost, or merely being trimmed. */
	if (folio && unlikely(!folio_test_uptodate(folio))) {
		folio_put(folio);
		folio = altmmap_store_lock(obj, pos >> PAGE_SHIFT);
		if (folio && !folio_test_uptodate(folio)) {
			altmmap_folio_release(folio);
			return -EIO;
		}
		if (folio)
			folio_unlock(folio);
	}
	if (!folio)
		return altmmap_source_has(obj, pos >> PAGE_SHIFT) ? -ENODATA : -ENOENT;

	if (mapping_writably_mapped(&obj->mapping))
		flush_dcache_folio(folio);
	length = altmmap_folio_usable(folio, pos, length);
	pagefault_disable();
	/* As copy_page_to_iter() does, skip the search for the heap object's bounds. */
	if (length)
		ret = _copy_to_iter(altmmap_folio_byte(folio, pos), length, to) ?: -EAGAIN;
	pagefault_enable();
	folio_put(folio);
	return ret;
}

/*
 * The barrier would take a reader's reference for I/O's, so it is held off
 * meanwhile. Returns 0 for the caller to try again.
 */
static ssize_t read_live(struct altmmap_object *obj, loff_t pos, size_t length, struct iov_iter *to)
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
		return obj->ops->load(obj, pos >> PAGE_SHIFT, false);
	case -EAGAIN:
		/* A buffer of the kernel's does not fault, so it is full. */
		return user_backed_iter(to) && !fault_in_iov_iter_writeable(to, 1) ? 0 : -EFAULT;
	default:
		return ret;
	}
}

/* A snapshot's page goes through @bounce, since it may be live. */
static ssize_t read_snapshot(struct altmmap_snapshot *snapshot, loff_t pos, size_t length,
			     void *bounce, struct iov_iter *to)
{
	int err = altmmap_image_read(snapshot->origin, &snapshot->image, pos >> PAGE_SHIFT, bounce);

	if (err)
		return err;
	length = min(length, PAGE_SIZE - offset_in_page(pos));
	return copy_to_iter(bounce + offset_in_page(pos), length, to) ?: -EFAULT;
}

static int rw_inject(struct altmmap_object *obj, unsigned int kinds, loff_t pos, size_t length)
{
	return length ? altmmap_inject(obj, kinds, pos, (u64)pos + length) : 0;
}

ssize_t altmmap_read_iter(struct kiocb *iocb, struct iov_iter *to)
{
	struct altmmap_object *obj = iocb->ki_filp->private_data;
	void *bounce = NULL;
	ssize_t ret, done = 0;
	size_t length;

	ret = rw_inject(obj, ALTMMAP_READS, iocb->ki_pos,
			bytes_within(obj, iocb->ki_pos, iov_iter_count(to)));
	if (ret)
		return ret;
	if (altmmap_snapshot(obj)) {
		bounce = (void *)__get_free_page(GFP_KERNEL_ACCOUNT);
		if (!bounce)
			return -ENOMEM;
	}

	while ((length = bytes_within(obj, iocb->ki_pos, iov_iter_count(to)))) {
		if (fatal_signal_pending(current))
			ret = -EINTR;
		else if (bounce)
			ret = read_snapshot(altmmap_snapshot(obj), iocb->ki_pos, length, bounce, to);
		else
			ret = read_live(obj, iocb->ki_pos, length, to);
		if (ret < 0)
			break;
		iocb->ki_pos += ret;
		done += ret;
		cond_resched();
	}

	free_page((unsigned long)bounce);
	file_accessed(iocb->ki_filp);
	return done ?: ret;
}

/* Copy into one folio, under the shared barrier. Returns 0 if the buffer has to fault in. */
static ssize_t write_folio(struct altmmap_object *obj, loff_t pos, size_t length,
			   struct iov_iter *from)
{
	const struct altmmap_fill fill = { max_t(loff_t, obj->size, pos + length) };
	struct folio *folio = altmmap_fill_get(obj, pos >> PAGE_SHIFT, &fill);
	ssize_t ret;

	if (IS_ERR(folio))
		return PTR_ERR(folio);

	if (!altmmap_folio_huge(folio))
		length = min(length, PAGE_SIZE - offset_in_page(pos));
	length = altmmap_folio_usable(folio, pos, length);
	ret = altmmap_poisoned(folio, pos >> PAGE_SHIFT) ? -EIO :
	      altmmap_step(obj, folio, pos >> PAGE_SHIFT, false);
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

static ssize_t write_some(struct file *file, loff_t pos, struct iov_iter *from)
{
	size_t length = iov_iter_count(from);
	size_t in_page = min(length, PAGE_SIZE - offset_in_page(pos));
	struct altmmap_object *obj = file->private_data;
	ssize_t ret;

	if (fault_in_iov_iter_readable(from, in_page) == in_page)
		return -EFAULT;
	if (fatal_signal_pending(current) || down_read_killable(&obj->barrier))
		return -EINTR;

	if (altmmap_is_node(file))
		length = bytes_within(obj, pos, length);
	ret = length ? write_folio(obj, pos, length, from) : -ENOSPC;
	up_read(&obj->barrier);
	return ret == -ENODATA ? obj->ops->load(obj, pos >> PAGE_SHIFT, false) : ret;
}

/* Exclude other writers, and drop the setuid bits that a change must not keep. */
int altmmap_write_lock(struct file *file)
{
	struct inode *inode = file->f_mapping->host;
	int err = down_write_killable(&inode->i_rwsem);

	if (err || altmmap_is_node(file))
		return err;
	err = file_remove_privs(file);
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
	      altmmap_write_lock(file);
	if (ret)
		return ret;

	if (altmmap_is_node(file))
		iocb->ki_pos = write_start(iocb);
	else
		ret = generic_write_checks(iocb, from);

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
		altmmap_record_write(obj, iocb->ki_pos - done, iocb->ki_pos);
	}
	altmmap_write_unlock(file);
	if (!done || !iocb_is_dsync(iocb))
		return done ?: ret;
	return altmmap_file_sync(file, iocb->ki_pos - done, iocb->ki_pos - 1, ALTMMAP_EVENT_OSYNC) ?:
	       done;
}

/* The first page in a range that may hold data, or @end. Under @live's barrier. */
static pgoff_t seek_data(struct altmmap_object *live, struct altmmap_image *image, pgoff_t index,
			 pgoff_t end)
{
	end = altmmap_store_first(live, index, end);
	if (image && index < end && xa_find(&image->saved, &index, end - 1, ALTMMAP_SAVED))
		return index;
	return end;
}

static loff_t seek_hole_or_data(struct altmmap_object *obj, loff_t offset, int whence)
{
	struct altmmap_snapshot *snapshot = altmmap_snapshot(obj);
	struct altmmap_object *live = snapshot ? snapshot->origin : obj;
	struct altmmap_image *image = snapshot ? &snapshot->image : NULL;
	pgoff_t index = offset >> PAGE_SHIFT, end;
	loff_t size;

	if (down_read_killable(&live->barrier))
		return -EINTR;
	size = altmmap_size(obj);
	end = offset >= 0 && offset < size ? altmmap_pages(size) : 0;

	if (live->source) {
		index = whence == SEEK_DATA ? index : end;
	} else if (whence == SEEK_DATA) {
		index = seek_data(live, image, index, end);
	} else {
		while (index < end && seek_data(live, image, index, index + 1) == index &&
		       !fatal_signal_pending(current)) {
			index++;
			cond_resched();
		}
	}
	up_read(&live->barrier);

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
