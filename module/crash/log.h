/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_LOG_H
#define ALTMMAP_LOG_H

#include "store/object.h"

/* A stream of events, under csb->lock. Once an event has found no room, the stream is of no use. */
struct altmmap_stream {
	struct xarray pages;
	u64 size;
	int err;
};

void altmmap_stream_init(struct altmmap_stream *log);
void altmmap_stream_free(struct altmmap_stream *log);
void altmmap_stream_put(struct altmmap_stream *log, const void *data, size_t length);
void altmmap_stream_event(struct altmmap_stream *log, const struct altmmap_event *event);
ssize_t altmmap_stream_get(struct altmmap_stream *log, u64 offset, void *page);

#endif
