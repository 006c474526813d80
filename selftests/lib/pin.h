/* SPDX-License-Identifier: GPL-2.0 */
/* I/O that has taken hold of its page, and lands when it is told to. */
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

/* Output from a page that has yet to be read: an O_DIRECT write, or a vmsplice into a pipe. */
struct holder {
	struct pin pin;
	int pipe;	/* or -1 */
};

/* With @direct, @page must be readable, and the machine must have NEED_PIN. */
int holder_start(struct holder *holder, void *page, bool direct);
/* Lets go, and gives the page that arrived at the other end. */
int holder_land(struct holder *holder, void *data);

#endif
