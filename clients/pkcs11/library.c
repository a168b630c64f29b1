// The library's life: its start, its end, and a fork.
#include "library.h"

#include <sched.h>
#include <stdatomic.h>
#include <unistd.h>

#include "agent.h"
#include "session.h"

pthread_mutex_t library_lock = PTHREAD_MUTEX_INITIALIZER;
pthread_cond_t library_released = PTHREAD_COND_INITIALIZER;

void library_await_release(void) {
	// A thread that was cancelled in the wait would keep the lock for ever.
	int cancelable;
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancelable);
	pthread_cond_wait(&library_released, &library_lock);
	pthread_setcancelstate(cancelable, NULL);
}

static _Atomic enum {
	UNINITIALIZED,
	INITIALIZED,
	// A parent initialized it. The child may go on with what it inherited, or start afresh with C_Initialize.
	INHERITED,
} state;

// owner is the process whose tables these are. While a child takes them over, it is the child's ID negated.
static _Atomic pid_t owner;

// take_over runs in a child, where only the thread that forked lives on. What the others held must be let go.
static void take_over(void) {
	library_lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
	library_released = (pthread_cond_t)PTHREAD_COND_INITIALIZER;
	agent_drop_inherited();
	sessions_drop_busy();
	if (state == INITIALIZED)
		state = INHERITED;
	owner = getpid();
}

// notice_fork catches a child that was made without the fork handlers, as by clone or _Fork.
static void notice_fork(void) {
	pid_t self = getpid();
	for (pid_t seen = owner; seen != self; seen = owner) {
		if (seen != -self && atomic_compare_exchange_strong(&owner, &seen, -self))
			take_over();
		else
			sched_yield();
	}
}

static void before_fork(void) {
	notice_fork();
	pthread_mutex_lock(&library_lock);
}

static void in_parent(void) { pthread_mutex_unlock(&library_lock); }

static void in_child(void) {
	pthread_mutex_unlock(&library_lock);
	take_over();
}

// The handlers give a child whole tables, and close its copies of the sockets before it can reuse their numbers.
__attribute__((constructor)) static void load(void) {
	owner = getpid();
	pthread_atfork(before_fork, in_parent, in_child);
}

CK_RV library_enter(void) {
	notice_fork();
	return state == UNINITIALIZED ? CKR_CRYPTOKI_NOT_INITIALIZED : CKR_OK;
}

// The library always locks for itself, so it checks a caller's mutex functions and then has no use for them.
static bool arguments_are_sound(const CK_C_INITIALIZE_ARGS *args) {
	int given = !!args->CreateMutex + !!args->DestroyMutex + !!args->LockMutex + !!args->UnlockMutex;
	return !args->pReserved && (given == 0 || given == 4);
}

CK_RV C_Initialize(void *args) {
	if (args && !arguments_are_sound(args))
		return CKR_ARGUMENTS_BAD;
	notice_fork();
	pthread_mutex_lock(&library_lock);
	bool again = state == INITIALIZED;
	if (!again) {
		state = INITIALIZED;
		for (CK_SLOT_ID slot = 0; slot < SLOTS; slot++)
			sessions_close(slot);
		agent_locate();
	}
	pthread_mutex_unlock(&library_lock);
	return again ? CKR_CRYPTOKI_ALREADY_INITIALIZED : CKR_OK;
}

CK_RV C_Finalize(void *reserved) {
	CK_RV rv = reserved ? CKR_ARGUMENTS_BAD : library_enter();
	if (rv != CKR_OK)
		return rv;
	pthread_mutex_lock(&library_lock);
	state = UNINITIALIZED;
	for (CK_SLOT_ID slot = 0; slot < SLOTS; slot++)
		sessions_close(slot);
	agent_hang_up();
	pthread_mutex_unlock(&library_lock);
	return CKR_OK;
}

CK_RV C_GetInfo(CK_INFO *info) {
	CK_RV rv = library_enter();
	if (rv != CKR_OK)
		return rv;
	if (!info)
		return CKR_ARGUMENTS_BAD;
	*info = (CK_INFO){.cryptokiVersion = {2, 40}, .libraryVersion = {WIRE_VERSION, 0}};
	copy_padded(info->manufacturerID, sizeof info->manufacturerID, TEXT("Keyplex"));
	copy_padded(info->libraryDescription, sizeof info->libraryDescription, TEXT("Keys in a Keyplex cluster"));
	return CKR_OK;
}
