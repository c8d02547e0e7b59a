/*
 * The kernel's first request. libfuse before 3.17 cannot ask for all that we want, so its reply
 * goes into a pipe, and gets more bits on its way to the kernel.
 */
#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <unistd.h>

#include "fuse/handlers.h"

/* The second spares each write(2) a getxattr, and leaves set-id bits to us: see set_ids.c. */
#define FURTHER_FLAGS (FUSE_PARALLEL_DIROPS | FUSE_HANDLE_KILLPRIV_V2)

/* FUSE_DIRECT_IO_ALLOW_MMAP of Linux 6.6, as it is in flags2. A follower's files need it. */
#define DIRECT_FILES_MAY_BE_MAPPED (1U << 4)

struct init_request {
    struct fuse_in_header header;
    struct fuse_init_in init;
};

struct init_reply {
    struct fuse_out_header header;
    struct fuse_init_out init;
    uint8_t later_fields[256];
};

/* Returns the reply's size. */
static ssize_t catch_reply(struct mount *mount, const struct fuse_buf *request, int device,
                           struct init_reply *reply)
{
    int session = fuse_session_fd(mount->session), ends[2];

    if (pipe2(ends, O_CLOEXEC | O_NONBLOCK))
        return -errno;
    ssize_t size = dup3(ends[1], session, O_CLOEXEC);
    if (size >= 0) {
        fuse_session_process_buf(mount->session, request);
        size = dup3(device, session, O_CLOEXEC) < 0 ? -1 : read(ends[0], reply, sizeof(*reply));
    }
    size = size < 0 ? -errno : size;
    return close(ends[0]) | close(ends[1]) ? -errno : size;
}

static int answer(struct mount *mount, const struct fuse_buf *request)
{
    const struct fuse_init_in *init = &((const struct init_request *)request->mem)->init;
    uint32_t offered = init->flags;
    bool may_map = mount->following.catch_up && offered & FUSE_INIT_EXT &&
                   init->flags2 & DIRECT_FILES_MAY_BE_MAPPED;
    int device = fcntl(fuse_session_fd(mount->session), F_DUPFD_CLOEXEC, 0);
    struct init_reply reply = {0};

    if (device < 0)
        return -errno;
    ssize_t size = catch_reply(mount, request, device, &reply);
    reply.init.flags |= offered & FURTHER_FLAGS;
    reply.init.flags |= may_map ? FUSE_INIT_EXT : 0;
    reply.init.flags2 |= may_map ? DIRECT_FILES_MAY_BE_MAPPED : 0;
    mount->clears_set_ids = reply.init.flags & FUSE_HANDLE_KILLPRIV_V2;
    int error = size < 0 ? (int)size : write(device, &reply, (size_t)size) != size ? -EIO : 0;
    return close(device) && !error ? -errno : error;
}

int handshake(struct mount *mount)
{
    struct fuse_buf request = {0};
    int size = fuse_session_receive_buf(mount->session, &request);
    int error = size > 0 ? answer(mount, &request) : -EIO;

    free(request.mem);
    return error || !fuse_session_exited(mount->session) ? error : -EIO;
}
