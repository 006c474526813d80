// SPDX-License-Identifier: GPL-2.0
/*
 * The call has two buffers. The kernel pins both before it starts the I/O, and
 * a userfaultfd holds it up at the second.
 */

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "pin.h"
#include "subject.h"

static void *pin_call(void *arg)
{
	struct pin *pin = arg;

	pin->result = (pin->out ? pwritev : preadv)(pin->file, pin->iov, 2, 0);
	return NULL;
}

static void pin_hold(struct pin *pin, void *page, int value, bool out)
{
	char *gate = mmap(NULL, 2 * PAGE, PROT_RW, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	struct uffdio_register range = {
		.range = { .start = (uintptr_t)gate, .len = PAGE },
		.mode = UFFDIO_REGISTER_MODE_MISSING,
	};
	struct uffdio_api api = { .api = UFFD_API };
	struct uffd_msg message;

	if (gate == MAP_FAILED)
		die("mmap");
	memset(gate, value, 2 * PAGE);
	pin->file = subject_scratch_file(O_DIRECT);
	if (write(pin->file, gate, 2 * PAGE) != 2 * PAGE || madvise(gate, PAGE, MADV_DONTNEED))
		die("an O_DIRECT write");

	pin->uffd = syscall(SYS_userfaultfd, O_CLOEXEC);
	if (pin->uffd < 0 || ioctl(pin->uffd, UFFDIO_API, &api) ||
	    ioctl(pin->uffd, UFFDIO_REGISTER, &range))
		die("userfaultfd");

	pin->iov[0] = (struct iovec) { page, PAGE };
	pin->iov[1] = (struct iovec) { gate, PAGE };
	pin->out = out;
	errno = pthread_create(&pin->thread, NULL, pin_call, pin);
	if (errno || read(pin->uffd, &message, sizeof(message)) != sizeof(message))
		die("waiting for the O_DIRECT call");
}

void pin_start(struct pin *pin, void *page, int value)
{
	pin_hold(pin, page, value, false);
}

void pin_start_write(struct pin *pin, void *page)
{
	pin_hold(pin, page, 0, true);
}

/* Of a write, @data gets the first @length bytes that reached the file. */
static int pin_finish(struct pin *pin, void *data, size_t length)
{
	unsigned char *gate = pin->iov[1].iov_base;
	bool done;

	close(pin->uffd);
	pthread_join(pin->thread, NULL);
	done = pin->result == 2 * PAGE && (!pin->out || pread(pin->file, gate, PAGE, 0) == PAGE);
	if (done && pin->out)
		memcpy(data, gate, length);
	close(pin->file);
	munmap(gate, 2 * PAGE);
	return done ? 0 : -1;
}

int pin_land(struct pin *pin)
{
	unsigned char first = 0;

	return pin_finish(pin, &first, 1) ?: first;
}

int holder_start(struct holder *holder, void *page, bool direct)
{
	int ends[2];
	bool held;

	holder->pipe = -1;
	if (direct) {
		pin_start_write(&holder->pin, page);
		return 0;
	}
	if (pipe(ends))
		return -1;
	held = vmsplice(ends[1], &(struct iovec) { page, PAGE }, 1, 0) == PAGE;
	close(ends[1]);
	if (held)
		holder->pipe = ends[0];
	else
		close(ends[0]);
	return held ? 0 : -1;
}

int holder_land(struct holder *holder, void *data)
{
	ssize_t got;

	if (holder->pipe < 0)
		return pin_finish(&holder->pin, data, PAGE);
	got = read(holder->pipe, data, PAGE);
	close(holder->pipe);
	return got == PAGE ? 0 : -1;
}
