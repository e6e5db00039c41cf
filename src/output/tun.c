#include "output/tun.h"

#include "core/error.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

static int attach(const char *name, short flags, bl_error *error)
{
    struct ifreq request = {.ifr_flags = (short)(IFF_TUN | IFF_NO_PI | flags)};
    if (strlen(name) >= sizeof request.ifr_name) {
        bl_error_set(error, "a TUN device's name has at most %zu letters",
                     sizeof request.ifr_name - 1);
        return -1;
    }
    memcpy(request.ifr_name, name, strlen(name));
    const int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
    if (fd >= 0 && ioctl(fd, TUNSETIFF, &request) == 0)
        return fd;
    bl_error_set(error, "cannot open the TUN device %s: %s%s", name, strerror(errno),
                 errno == EPERM ? "; run as root, or make it first with `sudo ip tuntap add mode "
                                  "tun user $USER name NAME`"
                                : "");
    if (fd >= 0)
        close(fd);
    return -1;
}

int bl_tun_open(const char *name, bl_error *error)
{
    return attach(name, 0, error);
}

int bl_tun_open_half(const char *name, bool reads, bl_error *error)
{
    const int fd = attach(name, IFF_MULTI_QUEUE, NULL);
    if (fd < 0)
        return attach(name, 0, error);
    /* A detached queue still takes packets, but is given none. */
    if (!reads)
        ioctl(fd, TUNSETQUEUE, &(struct ifreq){.ifr_flags = IFF_DETACH_QUEUE});
    return fd;
}
