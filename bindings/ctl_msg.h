/* Messages between the ranks of a ctl run, for C99 and C++. See docs/messages.md. */
#ifndef CTL_MSG_H
#define CTL_MSG_H

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define CTL_MSG_MAX_BODY (1024 * 1024)
#define CTL_MSG_FOREVER (-1L)

/* What every call returns. These are also the exit statuses of `ctl msg`. */
enum {
  CTL_MSG_OK = 0,
  CTL_MSG_INVALID = 2,
  CTL_MSG_TIMEOUT,
  CTL_MSG_DEAD,
  CTL_MSG_ENDED,
  CTL_MSG_DEADLOCK,
  CTL_MSG_FULL,
  CTL_MSG_UNAVAILABLE
};

/* One connection. Each thread and each process needs its own. */
typedef struct {
  int fd, rank, count;
  /* The last failure, in words. */
  char error[512];
} ctl_msg;

static inline void ctl_msg_close(ctl_msg *run) {
  if (run->fd >= 0) close(run->fd);
  run->fd = -1;
}

static inline int ctl_msg_fail_(ctl_msg *run, int code, const char *text) {
  snprintf(run->error, sizeof run->error, "%s", text);
  if (code == CTL_MSG_ENDED || code == CTL_MSG_UNAVAILABLE) ctl_msg_close(run);
  return code;
}

/* A failure shows when the answer is read. */
static inline void ctl_msg_write_(ctl_msg *run, const void *data, size_t length) {
  for (size_t done = 0; done < length;) {
    ssize_t n = send(run->fd, (const char *)data + done, length - done, MSG_NOSIGNAL);
    if (n >= 0) done += (size_t)n;
    else if (errno != EINTR) return;
  }
}

static inline int ctl_msg_read_(ctl_msg *run, char *data, size_t length) {
  for (size_t done = 0; done < length;) {
    ssize_t n = read(run->fd, data + done, length - done);
    if (n > 0) done += (size_t)n;
    else if (n == 0 || errno != EINTR) return ctl_msg_fail_(run, CTL_MSG_ENDED, "the run has ended");
  }
  return CTL_MSG_OK;
}

/* Sends the rest of a request, and reads the answer with its two numbers, if `numbers` is given. */
static inline int ctl_msg_ask_(ctl_msg *run, const void *rest, size_t length, int *numbers) {
  static const char *const errors[] = {"ERR invalid ",  "ERR timeout ", "ERR dead ",       "ERR ended ",
                                       "ERR deadlock ", "ERR full ",    "ERR unavailable "};
  char line[sizeof run->error] = "", byte = 0;
  ctl_msg_write_(run, rest, length);
  for (size_t used = 0; byte != '\n';) {
    if (ctl_msg_read_(run, &byte, 1)) return CTL_MSG_ENDED;
    if (byte != '\n' && used < sizeof line - 1) line[used++] = byte;
  }
  if (numbers ? sscanf(line, "OK %d %d", numbers, numbers + 1) == 2 : !strcmp(line, "OK")) return CTL_MSG_OK;
  for (int i = 0; i <= CTL_MSG_UNAVAILABLE - CTL_MSG_INVALID; i++) {
    size_t skip = strlen(errors[i]);
    if (!strncmp(line, errors[i], skip)) return ctl_msg_fail_(run, CTL_MSG_INVALID + i, line + skip);
  }
  return ctl_msg_fail_(run, CTL_MSG_UNAVAILABLE, line);
}

static inline int ctl_msg_wait_(ctl_msg *run, const char *verb, long timeout_ms, int *numbers) {
  char line[48];
  if (timeout_ms < 0) snprintf(line, sizeof line, "%s\n", verb);
  else snprintf(line, sizeof line, "%s %ld\n", verb, timeout_ms);
  return ctl_msg_ask_(run, line, strlen(line), numbers);
}

/* Joins the run that started this process, and sets `rank` and `count`. */
static inline int ctl_msg_open(ctl_msg *run) {
  const char *path = getenv("CTL_MSG_SOCKET"), *token = getenv("CTL_MSG_TOKEN");
  struct sockaddr_un address;
  char line[128];
  int place[2] = {0, 0}, code;
  run->fd = -1;
  if (!token || !*token) return ctl_msg_fail_(run, CTL_MSG_UNAVAILABLE, "this process is in no run: start it with ctl run");
  if (!path || !*path) return ctl_msg_fail_(run, CTL_MSG_UNAVAILABLE, "this node has no socket for messages: ctl msg barrier says more");
  memset(&address, 0, sizeof address);
  address.sun_family = AF_UNIX;
  snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
  run->fd = socket(AF_UNIX, SOCK_STREAM, 0);
  if (run->fd < 0 || fcntl(run->fd, F_SETFD, FD_CLOEXEC) || connect(run->fd, (struct sockaddr *)&address, sizeof address)) {
    if (errno == ENOENT || errno == ECONNREFUSED) return ctl_msg_fail_(run, CTL_MSG_ENDED, "the run has ended");
    return ctl_msg_fail_(run, CTL_MSG_UNAVAILABLE, strerror(errno));
  }
  snprintf(line, sizeof line, "HELLO %.100s\n", token);
  if ((code = ctl_msg_ask_(run, line, strlen(line), place))) ctl_msg_close(run);
  run->rank = place[0];
  run->count = place[1];
  return code;
}

/* `to` is a set of ranks, such as "3", "0-3,7" or "all". */
static inline int ctl_msg_send_set(ctl_msg *run, const char *to, const void *body, size_t length) {
  char size[32];
  if (!*to || strpbrk(to, " \t\r\n")) return ctl_msg_fail_(run, CTL_MSG_INVALID, "that is not a set of ranks");
  if (length > CTL_MSG_MAX_BODY) return ctl_msg_fail_(run, CTL_MSG_INVALID, "a body has at most 1 MiB");
  snprintf(size, sizeof size, " %zu\n", length);
  ctl_msg_write_(run, "SEND ", 5);
  ctl_msg_write_(run, to, strlen(to));
  ctl_msg_write_(run, size, strlen(size));
  return ctl_msg_ask_(run, body, length, NULL);
}

static inline int ctl_msg_send(ctl_msg *run, int to, const void *body, size_t length) {
  char set[16];
  snprintf(set, sizeof set, "%d", to);
  return ctl_msg_send_set(run, set, body, length);
}

/* The caller frees `*body`, which has a NUL after its `*length` bytes. After a failure it is NULL. */
static inline int ctl_msg_recv(ctl_msg *run, int *from, char **body, size_t *length, long timeout_ms) {
  int head[2] = {0, 0}, code = ctl_msg_wait_(run, "RECV", timeout_ms, head);
  *body = NULL;
  if (code) return code;
  *from = head[0];
  *length = (size_t)head[1];
  if (!(*body = (char *)calloc(*length + 1, 1))) return ctl_msg_fail_(run, CTL_MSG_UNAVAILABLE, "out of memory");
  if ((code = ctl_msg_read_(run, *body, *length)) || (code = ctl_msg_ask_(run, "ACK\n", 4, NULL))) {
    free(*body);
    *body = NULL;
  }
  return code;
}

static inline int ctl_msg_barrier(ctl_msg *run, long timeout_ms) {
  return ctl_msg_wait_(run, "BARRIER", timeout_ms, NULL);
}

#endif
