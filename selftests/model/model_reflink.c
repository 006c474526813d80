// SPDX-License-Identifier: GPL-2.0
/* The model's FICLONE and FICLONERANGE, between two files of the mount or within one. */

#include <string.h>
#include <sys/param.h>

#include "model.h"

#define MOST_PAGES 40

/* What the kernel asks of every filesystem's ranges. */
static bool is_valid(const struct model_reflink *call, off_t length)
{
	off_t from = call->from_offset, to = call->to_offset, size = call->from.image->size;
	off_t whole = roundup(length, PAGE);

	if (!length)
		return true;
	if (length < 0 || from % PAGE || to % PAGE || from + length > size)
		return false;
	/* A partial page has to end both files. */
	if (length != whole && (from + length != size || to + length < call->to.image->size))
		return false;
	return call->to.fd != call->from.fd || to + whole <= from || from + whole <= to;
}

/* Of a part of a file, only the pages that it changes have to be reported. */
static void follow(const struct model_reflink *call, off_t length)
{
	size_t first = call->to_offset / PAGE, end = first + model_pages(length), i;
	struct model_page **from = call->from.image->pages + call->from_offset / PAGE;
	struct model_image *image = call->to.image;
	bool whole = !first && length == call->from.image->size && length >= image->size;

	for (i = first; i < end; i++) {
		struct model_page *old = image->pages[i], *new = from[i - first];

		if (image == &model.live)
			model_changed(i, i + 1,
				      whole || memcmp(model_page_data(old), model_page_data(new), PAGE));
		image->pages[i] = model_page_get(new);
		model_page_put(old);
	}
	image->size = MAX(image->size, call->to_offset + length);
	model_holders_watch();
	if (image == &model.live)
		model_changed(first - first % model.folio, roundup(end, model.folio), false);
}

static off_t length_of(const struct model_reflink *call)
{
	return call->length ?: call->from.image->size - call->from_offset;
}

int model_reflink(const struct model_reflink *call, bool cramped)
{
	off_t length = length_of(call);
	int due = is_valid(call, length) ? 0 : EINVAL, seen;

	/* Which of two errors comes first is unspecified. */
	if (due || call->from.image == &model.live)
		model_rules_clear();
	if (!due && length && call->to.image == &model.live)
		due = model_rules_judge(ALTMMAP_ON_WRITE, call->to_offset, length);

	model_log("reflink %#llx bytes from %s at %#llx to %s at %#llx", (long long)call->length,
		  call->from.name, (long long)call->from_offset, call->to.name,
		  (long long)call->to_offset);
	if (call->to_offset || call->from_offset || call->length)
		seen = ERRNO_OF(reflink_part(call->to.fd, call->to_offset, call->from.fd,
					     call->from_offset, call->length));
	else
		seen = ERRNO_OF(reflink(call->to.fd, call->from.fd));
	if (!cramped || seen != ENOSPC)
		model_expect_errno(seen, due);
	if (!seen && length)
		follow(call, length);
	return seen;
}

bool model_pick_reflink(struct model_reflink *call)
{
	*call = (struct model_reflink) {};
	model_pick_member(&call->to, true);
	model_pick_member(&call->from, true);
	if (!call->to.on_mount || !call->from.on_mount || model.on->mode & ALTMMAP_UNTRACKED)
		return false;
	if (!model_below(8))
		return true;

	call->from_offset = model_pick_page() * PAGE;
	call->to_offset = call->to.fd == call->from.fd || model_below(2) ? model_pick_page() * PAGE :
									   call->from_offset;
	if (model_below(6))
		call->length = (1 + model_below(model_below(4) ? MODEL_IO_PAGES : MOST_PAGES)) * PAGE;
	if (!model_below(16))
		*(model_below(2) ? &call->length : &call->to_offset) += 1 + model_below(PAGE - 1);
	return call->to_offset + length_of(call) <= (off_t)(model.span * PAGE);
}

void model_step_reflink(void)
{
	struct model_reflink call;

	if (model_pick_reflink(&call))
		model_reflink(&call, false);
}
