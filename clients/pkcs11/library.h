// libkeyplex-pkcs11 passes PKCS #11 calls to keyplex agent, which knows the keys and the mechanisms.
//
// The agent remembers nothing of a program. Sessions, operations under way and session objects all live here, as
// bytes that only the agent reads. So the agent can restart between any two calls.
#pragma once

#include <pthread.h>

#include "wire.h"

enum { SLOTS = 2 };

// library_lock guards every table of the library. Nobody holds it while waiting for the agent.
extern pthread_mutex_t library_lock;
// library_released is broadcast when a session or a connection is no longer in use.
extern pthread_cond_t library_released;
// library_await_release waits for that. The caller holds library_lock.
void library_await_release(void);

// library_enter starts every call. It notices a fork, and fails unless the library is initialized.
CK_RV library_enter(void);
// slot_enter is library_enter for a call that names a slot.
CK_RV slot_enter(CK_SLOT_ID slot);
// token_check asks the agent whether a slot has its token.
CK_RV token_check(CK_SLOT_ID slot);
