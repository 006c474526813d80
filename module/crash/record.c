// SPDX-License-Identifier: GPL-2.0
/*
 * Recording what becomes of a domain's files, in place of keeping one checkpoint of each. User
 * space works out from the recording all the states that a power cut could leave.
 */

#include "crash/record.h"
#include "share/find.h"
#include "share/member.h"
#include "store/folios.h"

static void record(struct altmmap_armed *armed, struct altmmap_event event)
{
	event.inode = armed->obj->inode->i_ino;
	altmmap_stream_event(&armed->domain->log, &event);
}

static void record_size(struct altmmap_armed *armed)
{
	if (armed->size == armed->obj->size)
		return;
	armed->size = armed->obj->size;
	record(armed, (struct altmmap_event) { .type = ALTMMAP_EVENT_SIZE, .length = armed->size });
}

/* Bytes of one page of the locked @folio. What mappings store past the size is not the file's. */
static void record_data(struct altmmap_armed *armed, struct folio *folio, loff_t pos, size_t length)
{
	size_t valid = clamp_t(loff_t, armed->obj->size - pos, 0, length);
	struct altmmap_stream *log = &armed->domain->log;
	void *data = altmmap_folio_byte(folio, pos);
	bool zero;

	if (altmmap_poisoned(folio, pos >> PAGE_SHIFT)) {
		log->err = -EIO;
		return;
	}
	flush_dcache_folio(folio);
	zero = !memchr_inv(data, 0, valid);
	record(armed, (struct altmmap_event) { .type = ALTMMAP_EVENT_DATA, .offset = pos,
					       .length = length, .size = zero ? 0 : length });
	if (!zero) {
		altmmap_stream_put(log, data, valid);
		altmmap_stream_put(log, NULL, length - valid);
	}
}

/* The folio that holds a page, be it the object's own or borrowed; or NULL. */
static struct folio *record_lock(struct altmmap_object *obj, pgoff_t index)
{
	struct folio *folio = altmmap_store_lock(obj, index);

	if (folio || !altmmap_borrows(obj, index))
		return folio;
	return altmmap_table_lock_loaded(altmmap_table_of(obj), index, false);
}

static int record_range(struct altmmap_armed *armed, loff_t from, loff_t to)
{
	pgoff_t index, first;
	struct folio *folio;
	loff_t next;

	lockdep_assert_held_write(&armed->obj->barrier);
	for (; from < to && !armed->domain->log.err; from = next) {
		if (fatal_signal_pending(current))
			return -EINTR;
		index = from >> PAGE_SHIFT;
		first = altmmap_next_data(armed->obj, index, altmmap_pages(to));
		folio = first > index ? NULL : record_lock(armed->obj, index);
		next = min(to, altmmap_bytes(max(first, index + 1)));
		if (folio == ERR_PTR(-EINTR))
			return -EINTR;
		if (IS_ERR(folio)) {
			armed->domain->log.err = PTR_ERR(folio);
		} else if (folio) {
			record_data(armed, folio, from, next - from);
			altmmap_folio_release(folio);
		} else {
			record(armed, (struct altmmap_event) { .type = ALTMMAP_EVENT_HOLE,
							       .offset = from, .length = next - from });
		}
		cond_resched();
	}
	return 0;
}

/* Record a new member as it is, and as synced. Under the barrier, with its watch just started. */
int altmmap_record_start(struct altmmap_armed *armed)
{
	int err;

	record(armed, (struct altmmap_event) { .type = ALTMMAP_EVENT_FILE, .offset = armed->id });
	if (!armed->obj->size)
		return 0;
	record_size(armed);
	err = record_range(armed, 0, altmmap_bytes(altmmap_end(armed->obj)));
	record(armed, (struct altmmap_event) { .type = ALTMMAP_EVENT_FSYNC,
					       .length = ALTMMAP_MAX_SIZE });
	return err ?: armed->domain->log.err;
}

static int record_watched(struct altmmap_armed *armed)
{
	struct altmmap_watch *watch = &armed->watch;
	struct altmmap_interval *iv;
	int err = record_range(armed, altmmap_bytes(watch->spill_start),
			       altmmap_bytes(watch->spill_end));

	altmmap_ranges_for_each(iv, &watch->changed)
		err = err ?: record_range(armed, altmmap_bytes(iv->start), altmmap_bytes(iv->end));
	if (!err)
		altmmap_watch_clear(watch);
	return err;
}

/* Record the size, and at least those changed pages that lie in a range. */
int altmmap_record_changes(struct altmmap_armed *armed, pgoff_t start, pgoff_t end)
{
	struct altmmap_object *obj = armed->obj;
	int err;

	if (armed->domain->off || !altmmap_domain_takes(armed->domain, obj))
		return 0;
	err = altmmap_barrier_lock(obj);
	if (err)
		return err;
	err = altmmap_barrier_sync(obj, start, end);
	if (!err) {
		record_size(armed);
		err = record_watched(armed);
	}
	altmmap_barrier_unlock(obj);
	return err;
}

/* If this is killed, the watch still has the pages, and only a state on the way is missed. */
void altmmap_record_write(struct altmmap_armed *armed, loff_t from, loff_t to)
{
	if (from == to) {
		altmmap_record_changes(armed, 0, ALTMMAP_END);
	} else if (!altmmap_barrier_lock(armed->obj)) {
		record_size(armed);
		record_range(armed, round_down(from, ALTMMAP_SECTOR), round_up(to, ALTMMAP_SECTOR));
		altmmap_barrier_unlock(armed->obj);
	}
}

/* Catch the pages of mappings in the state that they are in just now. */
int altmmap_record_sample(struct altmmap_domain *domain)
{
	struct altmmap_event mark = { .type = ALTMMAP_EVENT_SAMPLE };
	struct altmmap_armed *armed;
	int err = 0;

	list_for_each_entry(armed, &domain->members, link) {
		if (!err && !domain->off && mapping_writably_mapped(&armed->obj->mapping) &&
		    altmmap_watch_has_news(armed->obj, &armed->watch)) {
			mark.length = 1;
			altmmap_stream_event(&domain->log, &mark);
			err = altmmap_record_changes(armed, 0, ALTMMAP_END);
			mark.length = 0;
			altmmap_stream_event(&domain->log, &mark);
		}
		cond_resched();
	}
	return err;
}

/* A point to cut at has come. What the output holds was printed before the changes are looked at. */
void altmmap_record_point(struct altmmap_domain *domain)
{
	struct altmmap_event event = { .type = ALTMMAP_EVENT_POINT, .point = domain->points };
	struct altmmap_armed *armed;

	if (!domain->output)
		return;
	event.length = i_size_read(file_inode(domain->output));
	list_for_each_entry(armed, &domain->members, link) {
		if (!domain->record_all)
			break;
		if (altmmap_watch_has_news(armed->obj, &armed->watch) ||
		    armed->size != altmmap_size(armed->obj))
			altmmap_record_changes(armed, 0, ALTMMAP_END);
		cond_resched();
	}
	altmmap_stream_event(&domain->log, &event);
}
