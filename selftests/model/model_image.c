// SPDX-License-Identifier: GPL-2.0
/* The model's contents: a size and an array of pages, all zero beyond the size. */

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#include "model.h"

#define CHUNK_PAGES 16

size_t model_pages(off_t bytes)
{
	return howmany(bytes, (off_t)PAGE);
}

const unsigned char *model_page_data(const struct model_page *page)
{
	static unsigned char *zeroes;

	if (!zeroes)
		zeroes = calloc(1, PAGE);
	return page ? page->data : zeroes;
}

struct model_page *model_page_get(struct model_page *page)
{
	if (page)
		page->refs++;
	return page;
}

void model_page_put(struct model_page *page)
{
	if (page && !--page->refs)
		free(page);
}

/* Trade a reference for a page with the same contents that nobody else has. */
struct model_page *model_page_own(struct model_page *page)
{
	struct model_page *own;

	if (page && page->refs == 1)
		return page;
	own = malloc(sizeof(*own) + PAGE);
	own->refs = 1;
	memcpy(own->data, model_page_data(page), PAGE);
	model_page_put(page);
	return own;
}

void model_image_init(struct model_image *image)
{
	image->size = 0;
	image->pages = calloc(model.span, sizeof(*image->pages));
	image->touched = calloc(model.span, sizeof(*image->touched));
}

void model_image_free(struct model_image *image)
{
	model_image_resize(image, 0);
	free(image->pages);
	free(image->touched);
}

void model_image_share(struct model_image *to, const struct model_image *from, size_t index)
{
	struct model_page *old = to->pages[index];

	to->pages[index] = model_page_get(from->pages[index]);
	model_page_put(old);
}

void model_image_copy(struct model_image *to, const struct model_image *from)
{
	size_t i;

	for (i = 0; i < model.span; i++)
		model_image_share(to, from, i);
	memset(to->touched, 0, model.span * sizeof(*to->touched));
	to->size = from->size;
}

/* NULL @data writes zeroes. The size stays. */
void model_image_write(struct model_image *image, off_t offset, const void *data, size_t length)
{
	size_t done, part;

	for (done = 0; done < length; done += part) {
		struct model_page **page = &image->pages[(offset + done) / PAGE];
		size_t within = (offset + done) % PAGE;

		part = MIN(length - done, (size_t)PAGE - within);
		if (!data && (!*page || part == PAGE)) {
			model_page_put(*page);
			*page = NULL;
			continue;
		}
		*page = model_page_own(*page);
		memcpy((*page)->data + within, data ? data + done : model_page_data(NULL), part);
	}
}

void model_image_resize(struct model_image *image, off_t size)
{
	model_image_write(image, size, NULL, model.span * PAGE - size);
	image->size = size;
}

/* The offset of the first byte of @data that is not the image's, or -1. */
off_t model_image_differs(const struct model_image *image, off_t offset, const void *data,
			  size_t length)
{
	const unsigned char *seen = data, *want;
	size_t done, part;

	for (done = 0; done < length; done += part) {
		size_t within = (offset + done) % PAGE;

		part = MIN(length - done, (size_t)PAGE - within);
		want = model_page_data(image->pages[(offset + done) / PAGE]) + within;
		if (!memcmp(want, seen + done, part))
			continue;
		while (*want++ == seen[done])
			done++;
		return offset + done;
	}
	return -1;
}

/* The same for all that @fd holds. Another size differs where the shorter one ends. */
off_t model_image_differs_from(const struct model_image *image, int fd)
{
	size_t chunk = CHUNK_PAGES * PAGE;
	static unsigned char *buffer;
	off_t offset = 0, wrong;
	ssize_t got;

	if (!buffer)
		buffer = malloc(chunk);
	while ((got = pread(fd, buffer, chunk, offset))) {
		model_check(got > 0, "reading at %#llx: %s", (long long)offset, strerror(errno));
		if (offset + got > image->size)
			return image->size;
		wrong = model_image_differs(image, offset, buffer, got);
		if (wrong >= 0)
			return wrong;
		offset += got;
	}
	return offset == image->size ? -1 : offset;
}

void model_image_verify(const struct model_image *image, int fd, const char *what)
{
	off_t wrong = model_image_differs_from(image, fd);
	struct stat st;

	model_expect(fstat(fd, &st), 0);
	model_check(st.st_size == image->size, "%s has size %#llx, not %#llx", what,
		    (long long)st.st_size, (long long)image->size);
	model_check(wrong < 0, "%s differs at %#llx", what, (long long)wrong);
}

size_t model_image_touched(const struct model_image *image)
{
	size_t count = 0, i;

	for (i = 0; i < model.span; i++)
		count += image->touched[i];
	return count;
}
