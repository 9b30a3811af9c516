/*
 * mountkeeper-fuse: lets an unmodified FUSE program mount through mountkeeper, with no privilege and no /dev/fuse.
 *
 *   fusermount3, fusermount                   asks the service for the mount, and passes the descriptor on
 *   mountkeeper-fuse TARGET -- PROGRAM ARG…   runs the program on a scratch mount point that stands for TARGET
 *
 * It is linked statically and uses no name service, so that it runs in any image. It lives for one request, or for
 * one program, so memory is left for exit to free.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <libgen.h>
#include <limits.h>
#include <signal.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

/* Links beside a scratch mount point: what it stands for, and the filesystem that was mounted for it. */
#define TARGET_LINK ".mountkeeper-target"
#define DEVICE_LINK ".mountkeeper-device"
#define MAX_TEXT (1 << 20)

static const char *name = "mountkeeper-fuse";
static bool quiet;

/* ---- Text ---- */

__attribute__((format(printf, 1, 2))) _Noreturn static void fail(const char *pattern, ...) {
  va_list values;
  va_start(values, pattern);
  if (!quiet) {
    fprintf(stderr, "%s: ", name);
    vfprintf(stderr, pattern, values);
    fputc('\n', stderr);
  }
  va_end(values);
  exit(1);
}

__attribute__((format(printf, 1, 2))) static char *format(const char *pattern, ...) {
  char *text;
  va_list values;
  va_start(values, pattern);
  if (vasprintf(&text, pattern, values) < 0) fail("out of memory");
  va_end(values);
  return text;
}

static char *zeroed(size_t size) {
  char *bytes = calloc(size, 1);
  if (!bytes) fail("out of memory");
  return bytes;
}

static bool starts(const char *text, const char *prefix) {
  return strncmp(text, prefix, strlen(prefix)) == 0;
}

static char *parent_of(const char *path) {
  return dirname(format("%s", path));
}

static char *as_json(const char *text) {
  char *json = zeroed(6 * strlen(text) + 3), *end = json;
  *end++ = '"';
  for (const unsigned char *at = (const unsigned char *)text; *at; at++) {
    if (*at < ' ' || *at == '"' || *at == '\\') end += sprintf(end, "\\u%04x", *at);
    else *end++ = (char)*at;
  }
  *end = '"';
  return json;
}

static char *as_query(const char *text) {
  char *query = zeroed(3 * strlen(text) + 1), *end = query;
  for (const unsigned char *at = (const unsigned char *)text; *at; at++) end += sprintf(end, isalnum(*at) ? "%c" : "%%%02X", *at);
  return query;
}

/* The last string under a key, or "". No control character is let through to a terminal. */
static char *json_field(const char *json, const char *key) {
  const char *opening = format("\"%s\":\"", key), *at = NULL;
  for (const char *next = json; (next = strstr(next, opening)); next++) at = next + strlen(opening);
  char *value = zeroed(strlen(json) + 1), *end = value;
  for (; at && *at && *at != '"'; at++) {
    if (at[0] == '\\' && (at[1] == '"' || at[1] == '\\')) at++;
    *end++ = iscntrl((unsigned char)*at) ? '?' : *at;
  }
  return value;
}

/* Up to the end, with a NUL after it. Closes the descriptor. */
static char *read_all(int fd, size_t *length) {
  char *text = zeroed(MAX_TEXT + 1);
  ssize_t size;
  for (*length = 0; (size = read(fd, text + *length, MAX_TEXT - *length)) > 0;) *length += (size_t)size;
  close(fd);
  return text;
}

static char *link_text(const char *path) {
  char *text = zeroed(PATH_MAX + 1);
  return readlink(path, text, PATH_MAX) > 0 ? text : NULL;
}

/* ---- The service ---- */

/* go-fuse starts fusermount with an empty environment, so the program's own is the second place to look. */
static const char *setting(const char *variable) {
  const char *value = getenv(variable), *prefix = format("%s=", variable);
  if (value && *value) return value;
  size_t length;
  char *all = read_all(open(format("/proc/%d/environ", getppid()), O_RDONLY | O_CLOEXEC), &length);
  for (char *entry = all; entry < all + length; entry += strlen(entry) + 1) {
    if (starts(entry, prefix) && entry[strlen(prefix)]) return entry + strlen(prefix);
  }
  return NULL;
}

/* The token file may be UTF-16, or have a byte-order mark or CRLF. The token itself is printable ASCII. */
static char *token(void) {
  const char *path = setting("MOUNTKEEPER_TOKEN_FILE");
  if (!path) fail("set MOUNTKEEPER_TOKEN_FILE to the file that holds the service's token");
  int fd = open(path, O_RDONLY | O_CLOEXEC);
  if (fd < 0) fail("cannot read the token file %s: %m", path);
  size_t length;
  char *text = read_all(fd, &length), *end = text;
  for (size_t at = 0; at < length; at++) if (text[at] >= ' ' && text[at] <= '~') *end++ = text[at];
  *end = '\0';
  return text;
}

static int connected(const void *address, socklen_t size) {
  int fd = socket(((const struct sockaddr *)address)->sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
  if (fd < 0 || connect(fd, address, size) == 0) return fd;
  int error = errno;
  close(fd);
  errno = error;
  return -1;
}

static int connect_to_address(const char *text, int port) {
  struct sockaddr_in four = { .sin_family = AF_INET, .sin_port = htons((uint16_t)port) };
  struct sockaddr_in6 six = { .sin6_family = AF_INET6, .sin6_port = htons((uint16_t)port) };
  if (inet_pton(AF_INET, text, &four.sin_addr) == 1) return connected(&four, sizeof four);
  if (inet_pton(AF_INET6, text, &six.sin6_addr) == 1) return connected(&six, sizeof six);
  errno = ENXIO;
  return -1;
}

/* An address, or a name in /etc/hosts. */
static int connect_to_host(const char *host, int port) {
  int fd = connect_to_address(strcmp(host, "localhost") == 0 ? "127.0.0.1" : host, port);
  if (fd >= 0) return fd;
  int error = errno;
  size_t length;
  char *lines = read_all(open("/etc/hosts", O_RDONLY | O_CLOEXEC), &length);
  for (char *line; (line = strsep(&lines, "\n"));) {
    const char *address = strtok(strsep(&line, "#"), " \t\r");
    for (const char *alias; address && (alias = strtok(NULL, " \t\r"));) {
      if (strcasecmp(alias, host) != 0) continue;
      if ((fd = connect_to_address(address, port)) >= 0) return fd;
      error = errno;
    }
  }
  if (error == ENXIO) fail("the host %s in MOUNTKEEPER_URL is neither an address nor in /etc/hosts", host);
  errno = error;
  return -1;
}

static int connect_to_service(void) {
  const char *url = setting("MOUNTKEEPER_URL");
  int fd;
  if (!url) url = "http://127.0.0.1:7070";
  if (starts(url, "unix:")) {
    struct sockaddr_un address = { .sun_family = AF_UNIX };
    if (strlen(url + 5) >= sizeof address.sun_path) fail("the socket's path in MOUNTKEEPER_URL is too long");
    strcpy(address.sun_path, url + 5);
    fd = connected(&address, sizeof address);
  } else if (starts(url, "http://")) {
    char *rest = format("%s", url + 7), *host = strsep(&rest, "/");
    char *colon = strchr(*host == '[' ? strchrnul(host, ']') : host, ':');
    if (colon) *colon = '\0';
    if (*host == '[') *strchrnul(++host, ']') = '\0';
    fd = connect_to_host(host, colon ? atoi(colon + 1) : 80);
  } else {
    fail("MOUNTKEEPER_URL must be http://HOST:PORT or unix:PATH, not %s", url);
  }
  if (fd < 0) fail("cannot reach the service at %s: %m", url);
  return fd;
}

/* The body of a success, or NULL with `problem` set. HTTP/1.0 has no chunks, and the answer ends with the connection. */
static char *ask(const char *method, const char *path, const char *body, char **problem) {
  const char *request = format("%s %s HTTP/1.0\r\nAuthorization: Bearer %s\r\nContent-Type: application/json\r\nContent-Length: %zu\r\n\r\n%s",
    method, path, token(), strlen(body), body);
  int fd = connect_to_service(), status = 0;
  for (ssize_t sent; *request && (sent = send(fd, request, strlen(request), MSG_NOSIGNAL)) > 0;) request += sent;
  size_t length;
  char *answer = read_all(fd, &length), *content = strstr(answer, "\r\n\r\n");
  if (!content || sscanf(answer, "HTTP/%*d.%*d %3d", &status) != 1) {
    *problem = "the service gave no answer in HTTP";
    return NULL;
  }
  if (status < 300) return content;
  const char *detail = json_field(content, "detail"), *hint = json_field(content, "hint");
  *problem = *detail ? format("%s%s%s", detail, *hint ? " " : "", hint) : format("the service answered %d", status);
  return NULL;
}

static char *must_ask(const char *method, const char *path) {
  char *problem, *answer = ask(method, path, "", &problem);
  if (!answer) fail("%s", problem);
  return answer;
}

/* ---- As fusermount ---- */

/* The last name is not looked at, because it may be a dead mount. */
static char *absolute(const char *path) {
  const char *last = basename(format("%s", path));
  bool whole = strcmp(last, ".") == 0 || strcmp(last, "..") == 0;
  char *directory = realpath(whole ? path : parent_of(path), NULL);
  if (!directory && *path != '/') fail("cannot find the mount point %s: %m", path);
  if (!directory) return format("%s", path);
  return whole ? directory : format("%s/%s", strcmp(directory, "/") == 0 ? "" : directory, last);
}

/* What a scratch mount point stands for. Another user's link is not believed. */
static char *stand_in_target(const char *point) {
  const char *path = format("%s/" TARGET_LINK, parent_of(point));
  struct stat found;
  return lstat(path, &found) == 0 && found.st_uid == geteuid() ? link_text(path) : NULL;
}

/* The next option, with libfuse's backslashes undone. */
static char *next_option(const char **options) {
  char *option = zeroed(strlen(*options) + 1), *end = option;
  for (; **options && **options != ','; (*options)++) {
    if (**options == '\\' && (*options)[1]) (*options)++;
    *end++ = **options;
  }
  if (**options) (*options)++;
  return option;
}

static bool is_among(const char *option, const char *keys) {
  return strstr(keys, format(" %.*s ", (int)strcspn(option, "="), option)) != NULL;
}

/* The request's type, source and options. What fusermount3 ignores is left out, and the service judges the rest. */
static char *describe(const char *options) {
  const char *subtype = "", *source = "", *list = "";
  while (*options) {
    const char *option = next_option(&options);
    if (starts(option, "subtype=")) subtype = option + 8;
    else if (starts(option, "fsname=")) source = option + 7;
    else if (*option && !is_among(option, " fd rootmode user_id group_id nonempty auto_unmount suid dev ")) list = format("%s%s%s", list, *list ? "," : "", as_json(option));
  }
  if (!*source) source = *subtype ? subtype : "/dev/fuse";
  size_t plain = strspn(subtype, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.+-");
  const char *type = plain > 0 && plain < 60 && !subtype[plain] ? format("fuse.%s", subtype) : "fuse";
  return format("\"type\":\"%s\",\"source\":%s,\"options\":[%s]", type, as_json(source), list);
}

/* By a relative name, since a socket's path may have only 107 bytes. The directory stays the working one. */
static bool listen_in(int fd, const char *directory, const char *file) {
  struct sockaddr_un address = { .sun_family = AF_UNIX };
  snprintf(address.sun_path, sizeof address.sun_path, "%s", file);
  return chdir(directory) == 0 && bind(fd, (struct sockaddr *)&address, sizeof address) == 0 && listen(fd, 16) == 0;
}

/* The socket must be where the service sees it, so on the target's volume. Returns its directory. */
static char *listen_near(int fd, const char *target, const char *file) {
  const char *chosen = setting("MOUNTKEEPER_FUSE_SOCKETS");
  if (chosen) {
    char *directory = realpath(chosen, NULL);
    if (!directory || !listen_in(fd, directory, file)) fail("cannot make a socket in %s: %m", chosen);
    return directory;
  }
  struct stat volume, found;
  char *nearest = parent_of(target);
  while (stat(nearest, &volume) != 0 && strcmp(nearest, "/") != 0) nearest = parent_of(nearest);
  for (char *above = nearest; strcmp(above, "/") != 0 && stat(above, &found) == 0 && found.st_dev == volume.st_dev; above = parent_of(above)) {
    if (listen_in(fd, format("%s/.fuse", above), file)) return format("%s/.fuse", above);
    if (listen_in(fd, above, file)) return above;
    if (above == nearest && stat(target, &found) == 0 && found.st_dev == volume.st_dev && listen_in(fd, target, file)) return format("%s", target);
  }
  fail("no directory near %s can take a socket; make one writable, or set MOUNTKEEPER_FUSE_SOCKETS", target);
}

/* Sends `*descriptor`, or receives it: one zero byte goes with it. */
static bool exchange(int connection, int *descriptor, bool sending) {
  char byte = 0;
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))] = { 0 };
  struct iovec vector = { &byte, 1 };
  struct msghdr message = { .msg_iov = &vector, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof control };
  struct cmsghdr *header = CMSG_FIRSTHDR(&message);
  if (sending) {
    *header = (struct cmsghdr){ .cmsg_len = CMSG_LEN(sizeof(int)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS };
    memcpy(CMSG_DATA(header), descriptor, sizeof(int));
    return sendmsg(connection, &message, MSG_NOSIGNAL) == 1;
  }
  if (recvmsg(connection, &message, MSG_DONTWAIT) != 1 || header->cmsg_type != SCM_RIGHTS) return false;
  memcpy(descriptor, CMSG_DATA(header), sizeof(int));
  return true;
}

static char socket_file[64];

static void remove_socket(void) {
  unlink(socket_file);
}

static void mount_for_program(const char *point, const char *options, const char *channel) {
  if (!channel || fcntl(atoi(channel), F_GETFD) < 0) fail("only a FUSE program can mount this way: _FUSE_COMMFD names no socket");
  const char *stand_in = stand_in_target(point), *target = stand_in ? stand_in : point;
  /* Relative to the working directory, which is about to change. */
  const char *token_file = setting("MOUNTKEEPER_TOKEN_FILE"), *url = setting("MOUNTKEEPER_URL");
  if (token_file) setenv("MOUNTKEEPER_TOKEN_FILE", absolute(token_file), 1);
  if (url && starts(url, "unix:")) setenv("MOUNTKEEPER_URL", format("unix:%s", absolute(url + 5)), 1);

  unsigned long long unique;
  if (getrandom(&unique, sizeof unique, 0) != sizeof unique) fail("cannot get a random name: %m");
  snprintf(socket_file, sizeof socket_file, ".mountkeeper-%016llx.sock", unique);
  int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), device = -1;
  umask(077);
  const char *socket_path = format("%s/%s", listen_near(listener, target, socket_file), socket_file);
  atexit(remove_socket);

  char *problem, *mount = ask("POST", "/mounts",
    format("{%s,\"target\":%s,\"fuseSocket\":%s,\"ifMounted\":\"replace\"}", describe(options), as_json(target), as_json(socket_path)), &problem);
  if (!mount) fail("%s", problem);
  /* The descriptor is waiting by now. If the service had to start over, it is on the last connection. */
  for (int connection; (connection = accept(listener, NULL, NULL)) >= 0; close(connection)) exchange(connection, &device, false);
  if (device < 0) fail("the service sent no descriptor");
  if (!exchange(atoi(channel), &device, true)) fail("cannot pass the descriptor on: %m");
  if (!stand_in) return;
  const char *note = format("%s/" DEVICE_LINK, parent_of(point));
  unlink(note);
  if (symlink(json_field(mount, "device"), note) != 0) fail("cannot write %s: %m", note);
}

static void unmount_point(const char *point, bool lazy) {
  const char *stand_in = stand_in_target(point), *target = stand_in ? stand_in : point;
  const char *list = must_ask("GET", format("/mounts?target=%s", as_query(target)));
  if (stand_in) {
    /* A program that has been replaced must not take its successor's mount with it. */
    const char *own = link_text(format("%s/" DEVICE_LINK, parent_of(point)));
    if (!own || strcmp(own, json_field(list, "device")) != 0) return;
  }
  if (!starts(json_field(list, "fsType"), "fuse")) fail("%s is not a FUSE mount that the service manages", target);
  must_ask("DELETE", format("/mounts/%s?lazy=%s", as_query(json_field(list, "id")), lazy ? "true" : "false"));
}

static int as_fusermount(int count, char **args) {
  static const struct option LONG_FORMS[] = {
    { "unmount", 0, NULL, 'u' }, { "lazy", 0, NULL, 'z' }, { "quiet", 0, NULL, 'q' }, { "help", 0, NULL, 'h' }, { "version", 0, NULL, 'V' },
    { "options", 1, NULL, 'o' }, { "auto-unmount", 0, NULL, 'A' }, { "comm-fd", 1, NULL, 'C' }, { NULL, 0, NULL, 0 },
  };
  const char *usage = format("usage: %s [-o OPTIONS] [-u [-z]] [-q] MOUNTPOINT", name), *options = "", *channel = getenv("_FUSE_COMMFD"), *point = NULL;
  bool unmounting = false, lazy = false, watching = false;
  /* The leading dash takes the mount point wherever it stands: go-fuse puts it first. */
  for (int letter; (letter = getopt_long(count, args, "-o:uzqhV", LONG_FORMS, NULL)) != -1;) {
    if (letter == 'o') options = format("%s,%s", options, optarg);
    else if (letter == 'u') unmounting = true;
    else if (letter == 'z') lazy = true;
    else if (letter == 'q') quiet = true;
    else if (letter == 'A') watching = true;
    else if (letter == 'C') channel = optarg;
    else if (letter == 'h') return puts(usage) < 0;
    else if (letter == 'V') return printf("%s version: %s (mountkeeper-fuse)\n", name, strchr(name, '3') ? "3.14.0" : "2.9.9") < 0;
    else if (letter == 1 && !point) point = optarg;
    else fail("%s", usage);
  }
  if (!point && optind < count) point = args[optind++];
  if (!point || !*point || optind < count || (lazy && !unmounting)) fail("%s", usage);
  /* Unmounting after a crash would let others write into the bare directory, so the dead mount stays. */
  if (watching) return 0;
  if (unmounting) unmount_point(absolute(point), lazy);
  else mount_for_program(absolute(point), options, channel);
  return 0;
}

/* ---- Running a program ---- */

static char *scratch_directory(void) {
  const char *places[] = { getenv("TMPDIR"), "/tmp", "/dev/shm" };
  for (size_t index = 0; index < sizeof places / sizeof *places; index++) {
    char *made = places[index] && *places[index] == '/' ? mkdtemp(format("%s/mountkeeper-fuse.XXXXXX", places[index])) : NULL;
    if (made) return made;
  }
  fail("neither TMPDIR, /tmp nor /dev/shm can be written");
}

/* Waits for the program, and passes every signal on to it. As process 1 it also reaps orphans. */
static int supervise(pid_t program, const sigset_t *signals) {
  for (;;) {
    int signal = sigwaitinfo(signals, NULL), status;
    if (signal > 0 && signal != SIGCHLD) kill(program, signal);
    for (pid_t ended; (ended = waitpid(-1, &status, WNOHANG)) > 0;) {
      if (ended == program) return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
    }
  }
}

static int run_program(const char *target, char **command) {
  static const char *const LINKS[] = { "fusermount3", "fusermount", TARGET_LINK, DEVICE_LINK };
  int places = 0;
  for (char **word = command + 1; *word; word++) places += strcmp(*word, "{}") == 0 || strstr(*word, "={}") != NULL;
  if (places == 0) fail("put {} where %s takes its mount point", *command);
  const char *self = link_text("/proc/self/exe"), *path = getenv("PATH"), *real = absolute(target);
  if (!self) fail("cannot read /proc/self/exe: %m");

  const char *scratch = scratch_directory(), *point = format("%s/mount", scratch);
  if (mkdir(point, 0755) != 0) fail("cannot make %s: %m", point);
  for (int index = 0; index < 3; index++) {
    if (symlink(index < 2 ? self : real, format("%s/%s", scratch, LINKS[index])) != 0) fail("cannot write in %s: %m", scratch);
  }
  for (char **word = command + 1; *word; word++) {
    const char *mark = strcmp(*word, "{}") == 0 ? *word : strstr(*word, "={}");
    if (mark) *word = format("%.*s%s%s", (int)(mark - *word) + (*mark == '='), *word, point, strchr(mark, '}') + 1);
  }
  setenv("PATH", format("%s:%s", scratch, path ? path : "/usr/local/bin:/usr/bin:/bin"), 1);

  sigset_t signals, before;
  sigfillset(&signals);
  sigdelset(&signals, SIGTSTP);
  sigprocmask(SIG_BLOCK, &signals, &before);
  signal(SIGCHLD, SIG_DFL);
  pid_t program = fork();
  if (program < 0) fail("cannot start %s: %m", *command);
  if (program == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    sigprocmask(SIG_SETMASK, &before, NULL);
    execvp(*command, command);
    int status = errno == ENOENT ? 127 : 126;
    fprintf(stderr, "%s: cannot run %s: %s\n", name, *command, strerror(errno));
    _exit(status);
  }
  int status = supervise(program, &signals);
  for (size_t index = 0; index < sizeof LINKS / sizeof *LINKS; index++) unlink(format("%s/%s", scratch, LINKS[index]));
  rmdir(point);
  rmdir(scratch);
  return status;
}

int main(int count, char **args) {
  const char *usage = "usage: mountkeeper-fuse TARGET -- PROGRAM ARG...\n"
    "Runs a FUSE program with {} as its mount point, and has mountkeeper put the mount on TARGET.\n"
    "It reads MOUNTKEEPER_URL (http://HOST:PORT or unix:PATH) and MOUNTKEEPER_TOKEN_FILE.";
  if (count > 0) name = basename(format("%s", args[0]));
  if (starts(name, "fusermount")) return as_fusermount(count, args);
  if (count == 2 && (strcmp(args[1], "--help") == 0 || strcmp(args[1], "-h") == 0)) return puts(usage) < 0;
  if (count < 4 || !*args[1] || strcmp(args[2], "--") != 0) fail("%s", usage);
  return run_program(args[1], args + 3);
}
