#include "session.h"

#include <stdlib.h>

#include "library.h"
#include "store.h"
#include "version3.h"

// A session is at its handle modulo the table's size. No handle is given twice, so a stale one finds nothing.
static struct session *sessions[MAX_SESSIONS];
static CK_SESSION_HANDLE last_handle;

// Whoever may open the agent's socket has the agent's authority, so a login guards nothing, and takes any PIN.
// It is kept track of for the programs that expect one.
static bool logged_in[SLOTS];

// await_idle returns a session that no thread is using, or NULL. The caller holds library_lock.
static struct session *await_idle(CK_SESSION_HANDLE handle) {
	for (;;) {
		struct session *s = sessions[handle % MAX_SESSIONS];
		if (!s || s->handle != handle)
			return NULL;
		if (!s->busy)
			return s;
		library_await_release();
	}
}

// session_lock returns CKR_OK with library_lock held, and the session idle.
static CK_RV session_lock(CK_SESSION_HANDLE handle, struct session **session) {
	CK_RV rv = library_enter();
	if (rv != CKR_OK)
		return rv;
	pthread_mutex_lock(&library_lock);
	*session = await_idle(handle);
	if (*session)
		return CKR_OK;
	pthread_mutex_unlock(&library_lock);
	return CKR_SESSION_HANDLE_INVALID;
}

static CK_RV unlock(CK_RV rv) {
	pthread_mutex_unlock(&library_lock);
	return rv;
}

CK_RV session_acquire(CK_SESSION_HANDLE handle, struct session **session) {
	CK_RV rv = session_lock(handle, session);
	if (rv != CKR_OK)
		return rv;
	(*session)->busy = true;
	return unlock(CKR_OK);
}

CK_RV session_release(struct session *session, CK_RV rv) {
	pthread_mutex_lock(&library_lock);
	session->busy = false;
	pthread_cond_broadcast(&library_released);
	return unlock(rv);
}

void operation_end(struct operation *operation) {
	buffer_free(&operation->setup);
	buffer_free(&operation->progress);
	buffer_free(&operation->pending);
	*operation = (struct operation){0};
}

void search_end(struct session *session) {
	buffer_free(&session->found);
	session->searching = false;
}

static CK_ULONG open_count[SLOTS], writable_count[SLOTS];

static void unlist(struct session *s) {
	sessions[s->handle % MAX_SESSIONS] = NULL;
	store_drop_session(s->handle);
	writable_count[s->slot] -= s->writable;
	if (--open_count[s->slot] == 0)
		logged_in[s->slot] = false;
}

static void destroy(struct session *s) {
	unlist(s);
	search_end(s);
	for (enum kind kind = 0; kind < KINDS; kind++)
		operation_end(&s->operations[kind]);
	operation_end(&s->precedent);
	free(s);
}

void sessions_close(CK_SLOT_ID slot) {
	for (size_t i = 0; i < MAX_SESSIONS; i++) {
		struct session *s = sessions[i] && sessions[i]->slot == slot ? await_idle(sessions[i]->handle) : NULL;
		if (s)
			destroy(s);
	}
}

// Their memory is not freed, since a thread may have stopped halfway through changing it.
void sessions_drop_busy(void) {
	for (size_t i = 0; i < MAX_SESSIONS; i++) {
		if (sessions[i] && sessions[i]->busy)
			unlist(sessions[i]);
	}
}

void sessions_count(CK_SLOT_ID slot, CK_ULONG *all, CK_ULONG *writable) {
	pthread_mutex_lock(&library_lock);
	*all = open_count[slot];
	*writable = writable_count[slot];
	pthread_mutex_unlock(&library_lock);
}

// enlist gives a session its handle. The caller holds library_lock.
static CK_RV enlist(struct session *s) {
	for (size_t tried = 0; tried < MAX_SESSIONS; tried++) {
		s->handle = ++last_handle;
		if (!sessions[s->handle % MAX_SESSIONS]) {
			sessions[s->handle % MAX_SESSIONS] = s;
			open_count[s->slot]++;
			writable_count[s->slot] += s->writable;
			return CKR_OK;
		}
	}
	return CKR_SESSION_COUNT;
}

CK_RV C_OpenSession(CK_SLOT_ID slot, CK_FLAGS flags, void *application, CK_NOTIFY notify, CK_SESSION_HANDLE *handle) {
	(void)application, (void)notify;
	CK_RV rv = token_check(slot);
	if (rv != CKR_OK)
		return rv;
	if (!handle)
		return CKR_ARGUMENTS_BAD;
	if (!(flags & CKF_SERIAL_SESSION))
		return CKR_SESSION_PARALLEL_NOT_SUPPORTED;
	struct session *s = malloc(sizeof *s);
	if (!s)
		return CKR_HOST_MEMORY;
	*s = (struct session){.slot = slot, .writable = flags & CKF_RW_SESSION};

	pthread_mutex_lock(&library_lock);
	rv = enlist(s);
	if (rv == CKR_OK)
		*handle = s->handle;
	else
		free(s);
	return unlock(rv);
}

CK_RV C_CloseSession(CK_SESSION_HANDLE handle) {
	struct session *s;
	CK_RV rv = session_lock(handle, &s);
	if (rv != CKR_OK)
		return rv;
	destroy(s);
	return unlock(CKR_OK);
}

CK_RV C_CloseAllSessions(CK_SLOT_ID slot) {
	CK_RV rv = slot_enter(slot);
	if (rv != CKR_OK)
		return rv;
	pthread_mutex_lock(&library_lock);
	sessions_close(slot);
	return unlock(CKR_OK);
}

CK_RV C_GetSessionInfo(CK_SESSION_HANDLE handle, CK_SESSION_INFO *info) {
	struct session *s;
	CK_RV rv = session_lock(handle, &s);
	if (rv != CKR_OK)
		return rv;
	if (!info)
		return unlock(CKR_ARGUMENTS_BAD);
	*info = (CK_SESSION_INFO){.slotID = s->slot, .flags = CKF_SERIAL_SESSION | (s->writable ? CKF_RW_SESSION : 0)};
	if (logged_in[s->slot])
		info->state = s->writable ? CKS_RW_USER_FUNCTIONS : CKS_RO_USER_FUNCTIONS;
	else
		info->state = s->writable ? CKS_RW_PUBLIC_SESSION : CKS_RO_PUBLIC_SESSION;
	return unlock(CKR_OK);
}

CK_RV C_Login(CK_SESSION_HANDLE handle, CK_USER_TYPE user, CK_UTF8CHAR *pin, CK_ULONG pin_bytes) {
	(void)pin, (void)pin_bytes;
	struct session *s;
	CK_RV rv = session_lock(handle, &s);
	if (rv != CKR_OK)
		return rv;
	if (user == CKU_CONTEXT_SPECIFIC)
		return unlock(CKR_OPERATION_NOT_INITIALIZED); // no operation here ever asks for one
	if (user != CKU_USER)
		return unlock(CKR_USER_TYPE_INVALID);
	if (logged_in[s->slot])
		return unlock(CKR_USER_ALREADY_LOGGED_IN);
	logged_in[s->slot] = true;
	return unlock(CKR_OK);
}

CK_RV login_user(CK_SESSION_HANDLE handle, CK_USER_TYPE user, CK_UTF8CHAR *pin, CK_ULONG pin_bytes, CK_UTF8CHAR *name,
                 CK_ULONG name_bytes) {
	(void)name, (void)name_bytes;
	return C_Login(handle, user, pin, pin_bytes);
}

CK_RV C_Logout(CK_SESSION_HANDLE handle) {
	struct session *s;
	CK_RV rv = session_lock(handle, &s);
	if (rv != CKR_OK)
		return rv;
	if (!logged_in[s->slot])
		return unlock(CKR_USER_NOT_LOGGED_IN);
	logged_in[s->slot] = false;
	return unlock(CKR_OK);
}

CK_RV session_cancel(CK_SESSION_HANDLE handle, CK_FLAGS flags) {
	static const CK_FLAGS flag_of[KINDS] = {
	    [DIGEST] = CKF_DIGEST,
	    [SIGN] = CKF_SIGN,
	    [VERIFY] = CKF_VERIFY,
	    [ENCRYPT] = CKF_ENCRYPT,
	    [DECRYPT] = CKF_DECRYPT,
	    [ENCRYPT_MESSAGES] = FLAG_MESSAGE_ENCRYPT,
	    [DECRYPT_MESSAGES] = FLAG_MESSAGE_DECRYPT,
	};
	struct session *s;
	CK_RV rv = session_lock(handle, &s);
	if (rv != CKR_OK)
		return rv;
	for (enum kind kind = 0; kind < KINDS; kind++) {
		if (flags & flag_of[kind])
			operation_end(&s->operations[kind]);
	}
	if (flags & FLAG_FIND_OBJECTS)
		search_end(s);
	return unlock(CKR_OK);
}
