#include "air/protocol.h"

#include "core/error.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

bool bl_air_address(const char *name, struct sockaddr_un *address, bl_error *error)
{
    if (!bl_air_is_name(name))
        return bl_fail(error, "an air's name has 1 to %d letters, digits, - and _, unlike '%s'",
                       BL_MAX_NAME_LETTERS, name);
    const char *runtime = getenv("XDG_RUNTIME_DIR");
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    char *path = address->sun_path;
    const int n = snprintf(path, sizeof address->sun_path, "%s/beamloop-%u",
                           runtime && *runtime ? runtime : P_tmpdir, getuid());
    if (n + strlen(name) + 2 > sizeof address->sun_path)
        return bl_fail_as(DEVICE, error, "XDG_RUNTIME_DIR is too long for a socket");
    struct stat status;
    if ((mkdir(path, 0700) != 0 && errno != EEXIST) || lstat(path, &status) != 0)
        return bl_fail_as(DEVICE, error, "cannot make %s: %s", path, strerror(errno));
    if (!S_ISDIR(status.st_mode) || status.st_uid != getuid() || status.st_mode & 077)
        return bl_fail_as(DEVICE, error, "%s is not a private folder of this user's", path);
    snprintf(path + n, sizeof address->sun_path - n, "/%s", name);
    return true;
}
