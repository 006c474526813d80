/* SPDX-License-Identifier: GPL-2.0 */
/* O_DIRECT I/O that has pinned its page, and lands when it is told to. */
#ifndef SELFTESTS_PIN_H
#define SELFTESTS_PIN_H

#include <pthread.h>
#include <stdbool.h>
#include <sys/uio.h>

struct pin {
	struct iovec iov[2];
	pthread_t thread;
	int file, uffd;
	bool out;
	ssize_t result;
};

/* Returns with @page pinned and as yet unchanged. */
void pin_start(struct pin *pin, void *page, int value);
/* Fills the page with the value, and returns 0 if the read succeeded. */
int pin_land(struct pin *pin);

/* The same for a write from @page. Landing it returns the first byte that reached the file. */
void pin_start_write(struct pin *pin, void *page);

#endif
