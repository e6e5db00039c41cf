#include "radio/file/matio_library.h"

#include "core/error.h"

#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

#ifndef BL_MATIO_SONAME
#define BL_MATIO_SONAME "libmatio.so"
#endif

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static bl_matio matio;
static bool loaded;

static void on_message(int level, char *message)
{
    if (level & (MATIO_LOG_LEVEL_ERROR | MATIO_LOG_LEVEL_CRITICAL) && !*matio.complaint)
        snprintf(matio.complaint, sizeof matio.complaint, "%.*s", (int)strcspn(message, "\n"),
                 message);
}

static bool find(void *library, const char *name, void *pointer)
{
    void *symbol = dlsym(library, name);
    memcpy(pointer, (void *)&symbol, sizeof symbol);
    return symbol != NULL;
}

static bool load(bl_error *error)
{
    void *library = dlopen(BL_MATIO_SONAME, RTLD_NOW | RTLD_LOCAL);
    bool ok = library != NULL;
#define FIND(name) ok = ok && find(library, #name, (void *)&matio.name);
    BL_MATIO_FUNCTIONS(FIND)
    if (!ok)
        return bl_fail_as(IO, error, "MATLAB files need libmatio, so install that: %s", dlerror());
    matio.Mat_LogInit("beamloop"); /* only this one diverts HDF5's messages too */
    matio.Mat_LogInitFunc("beamloop", on_message);
    return true;
}

const bl_matio *bl_matio_take(bl_error *error)
{
    pthread_mutex_lock(&lock);
    loaded = loaded || load(error);
    *matio.complaint = '\0';
    if (loaded)
        return &matio;
    pthread_mutex_unlock(&lock);
    return NULL;
}

void bl_matio_release(void)
{
    pthread_mutex_unlock(&lock);
}
