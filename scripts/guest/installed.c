// SPDX-License-Identifier: GPL-2.0
/* A user's first program, built against the installed header: map PATH and use it. */
#include <altmmap.h>
#include <err.h>
#include <fcntl.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

int main(int argc, char **argv)
{
	static const char text[] = "installed";
	struct altmmap_info info = {};
	char back[sizeof(text)];
	char *map;
	int fd;

	if (argc != 2)
		errx(2, "usage: map-node PATH");
	fd = open(argv[1], O_RDWR);
	if (fd < 0 || ioctl(fd, ALTMMAP_IOC_INFO, &info))
		err(1, "%s", argv[1]);
	map = mmap(NULL, info.size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (map == MAP_FAILED)
		err(1, "mmap");

	memcpy(map, text, sizeof(text));
	if (read(fd, back, sizeof(back)) != sizeof(back) || memcmp(back, text, sizeof(text)))
		errx(1, "read(2) does not see the store");
	return 0;
}
