/*
 * Both sides of the CSI handover, as 0.2.0 speaks it. They share no code with memfsd, so a change there cannot move them.
 *
 *   handover sidecar SOCKET REQUEST [COMMAND...]
 *     Asks once, and prints the answer. After a grant it becomes COMMAND, with /dev/fuse as 3 and the lock as 4.
 *   handover driver SOCKET ANSWER...
 *     Gives each request the next answer, and then ends. After a grant it sends its own descriptors 3 and 4.
 */
#include <err.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define REQUEST "memfsd mount 1\n"
#define UNKNOWN_REQUEST "{\"error\":\"it does not know this request\",\"isTemporary\":false}"

enum { ANSWER_LENGTH = 256, FUSE_FD = 3, LOCK_FD = 4, SIDECAR_SOCKET_FD = 10 };

/* A descriptor travels in a message of its own, with one byte. */
struct envelope {
  struct msghdr message;
  struct iovec data;
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
  char byte;
};

static struct cmsghdr *prepare(struct envelope *envelope) {
  memset(envelope, 0, sizeof *envelope);
  envelope->data = (struct iovec){&envelope->byte, 1};
  envelope->message.msg_iov = &envelope->data;
  envelope->message.msg_iovlen = 1;
  envelope->message.msg_control = envelope->control;
  envelope->message.msg_controllen = sizeof envelope->control;
  return CMSG_FIRSTHDR(&envelope->message);
}

static void send_descriptor(int peer, int fd) {
  struct envelope envelope;
  struct cmsghdr *header = prepare(&envelope);
  header->cmsg_len = CMSG_LEN(sizeof fd);
  header->cmsg_level = SOL_SOCKET;
  header->cmsg_type = SCM_RIGHTS;
  memcpy(CMSG_DATA(header), &fd, sizeof fd);
  if (sendmsg(peer, &envelope.message, 0) != 1) err(1, "sendmsg");
}

static void receive_descriptor(int peer, int as) {
  struct envelope envelope;
  struct cmsghdr *header = prepare(&envelope);
  int fd;
  if (recvmsg(peer, &envelope.message, 0) != 1) errx(1, "descriptor %d did not come", as);
  if (header->cmsg_type != SCM_RIGHTS || header->cmsg_len != CMSG_LEN(sizeof fd)) errx(1, "not one descriptor");
  memcpy(&fd, CMSG_DATA(header), sizeof fd);
  if (fd == as) return;
  dup2(fd, as);
  close(fd);
}

static int is_grant(const char *answer) { return strstr(answer, "\"error\"") == NULL; }

static int sidecar(struct sockaddr_un *address, const char *request, char **command) {
  char answer[ANSWER_LENGTH + 1] = "";
  int first = socket(AF_UNIX, SOCK_STREAM, 0);
  int peer = dup2(first, SIDECAR_SOCKET_FD);
  close(first);
  if (connect(peer, (struct sockaddr *)address, sizeof *address) != 0) err(1, "connect");
  dprintf(peer, "%s\n", request);
  /* 0.2.0 reads once, so the answer has to come whole. */
  if (read(peer, answer, ANSWER_LENGTH) != ANSWER_LENGTH) errx(1, "the answer is short: %s", answer);
  dprintf(STDOUT_FILENO, "%s", answer);
  if (!is_grant(answer)) return 0;
  receive_descriptor(peer, FUSE_FD);
  receive_descriptor(peer, LOCK_FD);
  close(peer);
  if (*command == NULL) return 0;
  execvp(*command, command);
  err(1, "%s", *command);
}

static int driver(struct sockaddr_un *address, char **answers) {
  int listener = socket(AF_UNIX, SOCK_STREAM, 0);
  umask(0111);
  if (bind(listener, (struct sockaddr *)address, sizeof *address) != 0) err(1, "bind");
  if (listen(listener, 8) != 0) err(1, "listen");
  while (*answers != NULL) {
    char request[4096] = "";
    int peer = accept(listener, NULL, NULL);
    if (read(peer, request, sizeof request - 1) < 0) err(1, "read");
    const char *answer = strcmp(request, REQUEST) == 0 ? *answers++ : UNKNOWN_REQUEST;
    dprintf(peer, "%-*s\n", ANSWER_LENGTH - 1, answer);
    if (is_grant(answer)) {
      send_descriptor(peer, FUSE_FD);
      send_descriptor(peer, LOCK_FD);
    }
    close(peer);
  }
  return 0;
}

int main(int count, char **words) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  if (count < 4) errx(2, "too few arguments");
  strncpy(address.sun_path, words[2], sizeof address.sun_path - 1);
  return strcmp(words[1], "driver") == 0 ? driver(&address, words + 3) : sidecar(&address, words[3], words + 4);
}
