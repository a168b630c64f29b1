#include "agent.h"

#include <errno.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#include "library.h"

#define SYSTEM_SOCKET "/run/keyplex-agent/socket"

enum {
	MAX_CONNECTIONS = 64,
	RESTART_WAIT_SECONDS = 15,
	RETRY_PAUSE_NANOSECONDS = 20 * 1000 * 1000,
	// Longer than the agent waits for the cluster.
	REPLY_WAIT_SECONDS = 90,
};

// A connection carries one call at a time.
static struct connection {
	int fd;
	bool open, busy;
} connections[MAX_CONNECTIONS];

// One byte more than an address holds, so that a path that is too long shows.
static char socket_path[sizeof((struct sockaddr_un){0}.sun_path) + 1];
// was_named says that the path came from KEYPLEX_AGENT.
static bool was_named;
// An agent that has answered is waited for. Without one, a program that loads every module must not be held up.
static atomic_bool has_answered;

void complain(const char *format, ...) {
	if (!secure_getenv("KEYPLEX_DEBUG") && !isatty(STDERR_FILENO))
		return;
	char text[1024];
	va_list args;
	va_start(args, format);
	vsnprintf(text, sizeof text, format, args);
	va_end(args);
	dprintf(STDERR_FILENO, "keyplex: %s\n", text);
}

// A server may clear its environment and initialize again, so a socket that was named, or works, stays chosen.
void agent_locate(void) {
	const char *named = secure_getenv("KEYPLEX_AGENT");
	if (named && *named) {
		snprintf(socket_path, sizeof socket_path, "%s", named);
		was_named = true;
	}
	if (was_named || has_answered)
		return;
	const char *runtime = secure_getenv("XDG_RUNTIME_DIR");
	if (runtime) {
		snprintf(socket_path, sizeof socket_path, "%s/keyplex-agent/socket", runtime);
		if (access(socket_path, F_OK) == 0)
			return;
	}
	snprintf(socket_path, sizeof socket_path, SYSTEM_SOCKET);
}

static void disconnect(struct connection *c) {
	if (c->open)
		close(c->fd);
	c->open = false;
}

void agent_hang_up(void) {
	for (struct connection *c = connections; c < connections + MAX_CONNECTIONS; c++) {
		while (c->busy)
			library_await_release();
		disconnect(c);
	}
}

void agent_drop_inherited(void) {
	for (struct connection *c = connections; c < connections + MAX_CONNECTIONS; c++) {
		disconnect(c);
		c->busy = false;
	}
}

static struct connection *acquire(void) {
	pthread_mutex_lock(&library_lock);
	for (;;) {
		for (struct connection *c = connections; c < connections + MAX_CONNECTIONS; c++) {
			if (!c->busy) {
				c->busy = true;
				pthread_mutex_unlock(&library_lock);
				return c;
			}
		}
		library_await_release();
	}
}

static void release(struct connection *c, bool keep) {
	pthread_mutex_lock(&library_lock);
	if (!keep)
		disconnect(c);
	c->busy = false;
	pthread_cond_broadcast(&library_released);
	pthread_mutex_unlock(&library_lock);
}

// The functions from here to exchange return zero, or an errno.

static int dial(struct connection *c) {
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	// Under the lock, so that a fork finds every socket in the table.
	pthread_mutex_lock(&library_lock);
	memcpy(address.sun_path, socket_path, sizeof address.sun_path);
	c->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	c->open = c->fd >= 0;
	int error = errno;
	pthread_mutex_unlock(&library_lock);
	if (!c->open)
		return error;
	if (address.sun_path[sizeof address.sun_path - 1] != '\0')
		return ENAMETOOLONG;

	struct timeval wait = {.tv_sec = REPLY_WAIT_SECONDS};
	if (setsockopt(c->fd, SOL_SOCKET, SO_RCVTIMEO, &wait, sizeof wait) < 0 ||
	    setsockopt(c->fd, SOL_SOCKET, SO_SNDTIMEO, &wait, sizeof wait) < 0)
		return errno;
	return TEMP_FAILURE_RETRY(connect(c->fd, (struct sockaddr *)&address, sizeof address)) < 0 ? errno : 0;
}

static int send_all(int fd, struct span bytes) {
	for (size_t done = 0; done < bytes.size;) {
		ssize_t sent = TEMP_FAILURE_RETRY(send(fd, bytes.data + done, bytes.size - done, MSG_NOSIGNAL));
		if (sent < 0)
			return errno;
		done += (size_t)sent;
	}
	return 0;
}

static int receive_all(int fd, void *to, size_t size) {
	for (size_t done = 0; done < size;) {
		ssize_t received = TEMP_FAILURE_RETRY(recv(fd, (uint8_t *)to + done, size - done, 0));
		if (received <= 0)
			return received < 0 ? errno : ECONNRESET;
		done += (size_t)received;
	}
	return 0;
}

static int receive_reply(int fd, struct buffer *reply, CK_RV *rv) {
	struct header header;
	int error = receive_all(fd, &header, sizeof header);
	if (error)
		return error;
	if (header.version != WIRE_VERSION || header.body_bytes > MAX_BODY_BYTES)
		return EPROTO;
	*rv = header.code;
	buffer_free(reply);
	uint8_t *body = buffer_extend(reply, header.body_bytes);
	return body ? receive_all(fd, body, header.body_bytes) : ENOMEM;
}

// An attempt is what became of sending a request once.
struct attempt {
	CK_RV rv;
	// reused says that the connection was an old one, and delivered that the agent may have acted.
	bool reused, delivered;
};

static int exchange(struct span request, struct buffer *reply, struct attempt *attempt) {
	struct connection *c = acquire();
	attempt->reused = c->open;
	int error = c->open ? 0 : dial(c);
	if (!error)
		error = send_all(c->fd, request);
	attempt->delivered = !error;
	if (!error)
		error = receive_reply(c->fd, reply, &attempt->rv);
	release(c, !error);
	return error;
}

// may_repeat reports whether a failure is the kind that a restart of the agent causes, and a second try is harmless.
static bool may_repeat(enum call call, int error, bool delivered) {
	bool changes = call == CALL_GENERATE || call == CALL_GENERATE_PAIR || call == CALL_DESTROY;
	if (changes && delivered)
		return false;
	// A new socket is closed to its group for a moment.
	return error == ENOENT || error == ECONNREFUSED || error == EACCES || error == EPIPE || error == ECONNRESET;
}

static time_t now_seconds(void) {
	struct timespec now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec;
}

static CK_RV give_up(int error, bool delivered) {
	char path[sizeof socket_path];
	pthread_mutex_lock(&library_lock);
	memcpy(path, socket_path, sizeof path);
	bool expected = was_named || error != ENOENT || has_answered || secure_getenv("KEYPLEX_DEBUG");
	pthread_mutex_unlock(&library_lock);

	errno = error;
	if (error == EPROTO)
		complain("the agent at %s is of another version than this library; restart the older of the two", path);
	else if (expected)
		complain("no answer from the agent at %s: %m; see keyplex agent --help", path);
	if (delivered)
		return CKR_DEVICE_ERROR;
	has_answered = false;
	return CKR_DEVICE_REMOVED;
}

static CK_RV deliver(enum call call, struct span request, struct buffer *reply) {
	time_t deadline = 0;
	for (;;) {
		struct attempt attempt;
		int error = exchange(request, reply, &attempt);
		if (!error) {
			has_answered = true;
			struct span cause = attempt.rv == CKR_OK ? (struct span){0} : get_bytes(reply);
			if (cause.size > 0)
				complain("%.*s", (int)cause.size, cause.data);
			return attempt.rv;
		}
		if (!may_repeat(call, error, attempt.delivered))
			return give_up(error, attempt.delivered);
		if (deadline == 0)
			deadline = now_seconds() + RESTART_WAIT_SECONDS;
		if (now_seconds() > deadline || !(attempt.reused || has_answered))
			return give_up(error, attempt.delivered);
		if (!attempt.reused)
			nanosleep(&(struct timespec){.tv_nsec = RETRY_PAUSE_NANOSECONDS}, NULL);
	}
}

CK_RV agent_call(enum call call, const struct buffer *request, struct buffer *reply) {
	if (request->error != CKR_OK)
		return request->error;
	struct header header = {WIRE_VERSION, call, request->size};
	SCOPED struct buffer message = {0};
	buffer_append(&message, (struct span){(const uint8_t *)&header, sizeof header});
	buffer_append(&message, buffer_span(request));
	if (message.error != CKR_OK)
		return message.error;

	// A thread that was cancelled in here would keep its session and its connection for ever.
	int cancelable;
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancelable);
	CK_RV rv = deliver(call, buffer_span(&message), reply);
	pthread_setcancelstate(cancelable, NULL);
	return rv;
}
