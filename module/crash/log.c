// SPDX-License-Identifier: GPL-2.0
/* The memory of a recording: bytes that are only appended, charged to max_memory. */

#include "crash/log.h"
#include "store/quota.h"

void altmmap_stream_init(struct altmmap_stream *log)
{
	xa_init_flags(&log->pages, XA_FLAGS_ACCOUNT);
}

void altmmap_stream_free(struct altmmap_stream *log)
{
	unsigned long index;
	void *page;

	xa_for_each(&log->pages, index, page) {
		free_page((unsigned long)page);
		altmmap_quota_uncharge(NULL, 1);
		cond_resched();
	}
	xa_destroy(&log->pages);
}

static int stream_grow(struct altmmap_stream *log)
{
	unsigned long page;
	int err;

	if (altmmap_quota_charge(NULL, 0))
		return -ENOSPC;
	page = get_zeroed_page(GFP_KERNEL_ACCOUNT);
	err = page ? xa_insert(&log->pages, log->size >> PAGE_SHIFT, (void *)page,
			       GFP_KERNEL_ACCOUNT) : -ENOMEM;
	if (err) {
		free_page(page);
		altmmap_quota_uncharge(NULL, 1);
	}
	return err;
}

/* Append @length bytes of @data, or zeroes if that is NULL. */
void altmmap_stream_put(struct altmmap_stream *log, const void *data, size_t length)
{
	size_t done, offset, part;

	for (done = 0; done < length && !log->err; done += part) {
		offset = offset_in_page(log->size);
		part = min(length - done, PAGE_SIZE - offset);
		if (!offset)
			log->err = stream_grow(log);
		if (log->err) {
			/* Nobody can read it now, and the program may need the room. */
			altmmap_stream_free(log);
			return;
		}
		if (data)
			memcpy(xa_load(&log->pages, log->size >> PAGE_SHIFT) + offset, data + done, part);
		log->size += part;
	}
}

/* The caller goes on with @event->size bytes. */
void altmmap_stream_event(struct altmmap_stream *log, const struct altmmap_event *event)
{
	altmmap_stream_put(log, event, sizeof(*event));
}

/* Copy at most a page of the bytes from @offset on. Returns how many. */
ssize_t altmmap_stream_get(struct altmmap_stream *log, u64 offset, void *page)
{
	size_t length;

	if (log->err || offset >= log->size)
		return log->err;
	length = min_t(u64, log->size - offset, PAGE_SIZE - offset_in_page(offset));
	memcpy(page, xa_load(&log->pages, offset >> PAGE_SHIFT) + offset_in_page(offset), length);
	return length;
}
