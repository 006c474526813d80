// SPDX-License-Identifier: GPL-2.0
/* The model's reads and writes whose buffer is a relative's mapping, and so may be their own page. */

#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "model.h"

/* The same place, a page next to it, or anywhere in the folio that a run would have made. */
static off_t offset_near(off_t offset)
{
	off_t folio = RUN_FOLIO_PAGES * PAGE;

	switch (model_below(6)) {
	case 0:
		return offset + PAGE;
	case 1:
		return MAX(offset - PAGE, 0);
	case 2:
		return offset - offset % folio + model_below(folio);
	default:
		return offset;
	}
}

static void fetch(const struct model_image *image, off_t offset, size_t length)
{
	size_t done, part;

	for (done = 0; done < length; done += part, offset += part) {
		part = MIN(length - done, (size_t)(PAGE - offset % PAGE));
		memcpy(model.buffer + done, model_page_data(image->pages[offset / PAGE]) + offset % PAGE,
		       part);
	}
}

static void transfer(struct model_member to, struct model_member from, off_t source)
{
	off_t length = model_below(2) ? PAGE : 1 + model_below(MODEL_IO_PAGES * PAGE);
	off_t target = offset_near(source);
	bool by_write = model_below(3);
	struct model_area area = {};
	unsigned char *view;
	ssize_t done;

	length = MIN(length, MIN(from.image->size - source, to.image->size - target));
	if (length <= 0)
		return;
	if (!to.view || !from.view)
		model_rules_clear();
	/* A folio that is partly written and partly shared is the hard case. */
	if (model_below(2))
		model_member_store(&to, offset_near(target) / PAGE, 1);

	model_log("%s %#llx bytes from %s at %#llx to %s at %#llx", by_write ? "write" : "read",
		  (long long)length, from.name, (long long)source, to.name, (long long)target);
	view = by_write ? from.view : to.view;
	if (!view) {
		area = model_map_briefly(0, model.span);
		view = area.addr;
	}
	done = by_write ? pwrite(to.fd, view + source, length, target) :
			  pread(from.fd, view + target, length, source);
	model_expect(done, 0);
	model_check(done == length, "moved %#zx bytes", done);
	fetch(from.image, source, length);
	model_member_wrote(&to, target, model.buffer, length);
	if (area.addr)
		model_unmap_brief(&area);

	model_check(pread(to.fd, model.buffer, length, target) == length, "a short read");
	model_check(model_image_differs(to.image, target, model.buffer, length) < 0, "other bytes arrived");
}

void model_step_transfer(void)
{
	struct model_member to, from;
	off_t source;

	/* A new clone is sure to share the page. */
	if (!model_below(4)) {
		source = model_pick_folio_page() * PAGE;
		transfer(model_member_of(NULL), model_clone_anew(), source);
	} else if (model_pick_member(&to, true) && model_pick_member(&from, false) && to.fd != from.fd) {
		transfer(to, from, model_pick_offset());
	}
}
