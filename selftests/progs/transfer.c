// SPDX-License-Identifier: GPL-2.0
/*
 * Two balances in one mapped word of the file "accounts", which must add up.
 *
 *   transfer init | check
 *   transfer slow     move money with two stores, a while apart
 *   transfer atomic   move it with one
 */

#include <err.h>
#include <fcntl.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define TOTAL	100
#define AMOUNT	30

int main(int argc, char **argv)
{
	int fd = open("accounts", O_RDWR | O_CREAT, 0644);
	const char *mode = argc == 2 ? argv[1] : "";
	volatile uint64_t *word;

	if (fd < 0 || (!strcmp(mode, "init") && ftruncate(fd, sizeof(*word))))
		err(2, "accounts");
	word = mmap(NULL, sizeof(*word), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (word == MAP_FAILED)
		err(2, "mmap");

	if (!strcmp(mode, "check"))
		return (uint32_t)*word + (*word >> 32) != TOTAL;
	if (!strcmp(mode, "init")) {
		*word = TOTAL;
	} else if (!strcmp(mode, "slow")) {
		*word -= AMOUNT;
		sleep(1);
		*word += (uint64_t)AMOUNT << 32;
	} else if (!strcmp(mode, "atomic")) {
		*word += ((uint64_t)AMOUNT << 32) - AMOUNT;
	} else {
		errx(2, "usage: transfer init|check|slow|atomic");
	}
	return msync((void *)word, sizeof(*word), MS_SYNC) ? 2 : 0;
}
