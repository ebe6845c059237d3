/* Preloaded into a site: adds the seconds in the file $CLOCK_ERROR to its time of day.
 * libfaketime would do, but it makes Python's time.sleep fail. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

int clock_gettime(clockid_t clock, struct timespec *now) {
    static int (*real)(clockid_t, struct timespec *);
    static volatile int64_t *error_s;
    if (!real) {
        error_s = mmap(0, 8, PROT_READ, MAP_SHARED, open(getenv("CLOCK_ERROR"), O_RDONLY), 0);
        real = dlsym(RTLD_NEXT, "clock_gettime");
    }
    int failed = real(clock, now);
    if (clock == CLOCK_REALTIME) now->tv_sec += *error_s;
    return failed;
}

time_t time(time_t *copy) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    if (copy) *copy = now.tv_sec;
    return now.tv_sec;
}
