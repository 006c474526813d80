// SPDX-License-Identifier: GPL-2.0
/* Changes to the model's live image, and what they mean for trackers and private copies. */

#include <string.h>
#include <sys/param.h>

#include "model.h"

/* These pages have changed, or, unless @surely, may be reported as if they had. */
void model_changed(size_t start, size_t end, bool surely)
{
	int i;

	for (; start < MIN(end, model.span); start++) {
		for (i = 0; i < MODEL_TRACKERS; i++) {
			model.trackers[i].must[start] |= surely;
			model.trackers[i].may[start] = true;
		}
		for (i = 0; i < MODEL_SNAPSHOTS; i++)
			model.snapshots[i].image.touched[start] = true;
		model.durable.touched[start] = true;
		model.unsure |= model.dropped[start] && !surely;
		model.dropped[start] = false;
	}
}

void model_wrote(off_t offset, const void *data, size_t length)
{
	size_t start = offset / PAGE, end = model_pages(offset + length);

	model_image_write(&model.live, offset, data, length);
	model.live.size = MAX(model.live.size, offset + (off_t)length);
	model_changed(start, end, true);
	/* The model does not know which ranges got a huge folio. */
	model_changed(start - start % model.folio, roundup(end, model.folio), false);
}

void model_zeroed(off_t offset, off_t length)
{
	off_t end = MIN(offset + length, model.live.size);

	if (offset >= end)
		return;
	model_image_write(&model.live, offset, NULL, end - offset);
	model_changed(offset / PAGE, model_pages(end), true);
}

void model_resized(off_t size)
{
	struct model_area *area;
	size_t i;

	model_zeroed(size, model.live.size - size);
	model.live.size = size;

	for (area = model.areas; area < model.areas + MODEL_AREAS; area++) {
		for (i = 0; i < MODEL_AREA_PAGES; i++) {
			if (area->first + i < model_pages(size))
				continue;
			model_page_put(area->copies[i]);
			area->copies[i] = NULL;
		}
	}
}

/* A rollback, a power cut or a dropped transaction has brought @image back. */
void model_restored(const struct model_image *image)
{
	size_t i;

	model_resized(image->size);
	for (i = 0; i < model.span; i++) {
		const unsigned char *old = model_page_data(model.live.pages[i]);
		const unsigned char *new = model_page_data(image->pages[i]);
		bool differs = old != new && memcmp(old, new, PAGE);

		if (differs || image->touched[i])
			model_changed(i, i + 1, differs);
		model_image_share(&model.live, image, i);
	}
}
