/* Splits rows across threads. Helpers stay for a while between calls, because a new thread often
 * starts on its creator's core and only moves when the work is over. */
#include <errno.h>
#include <pthread.h>
#include <time.h>

#include "kernel.h"

enum { IDLE_SECONDS = 1 };

static struct Pool {
    pthread_mutex_t lock;
    pthread_cond_t offered, finished;
    Loop *loop;
    const Job *job; /* Set while a caller has the pool. */
    idx rows, threads, least, taken, done, helpers;
    int failed;
} pool = {.lock = PTHREAD_MUTEX_INITIALIZER, .offered = PTHREAD_COND_INITIALIZER, .finished = PTHREAD_COND_INITIALIZER};

/* Called with the lock, and returns with it. Shares get smaller, so that threads end together even if one is slow. */
static void work_off_shares(void) {
    while (pool.taken < pool.rows) {
        const idx first = pool.taken, left = pool.rows - first, fair = 2 * left / (3 * pool.threads);
        const idx count = left < 2 * pool.least ? left : fair > pool.least ? fair : pool.least;
        pool.taken += count;
        pthread_mutex_unlock(&pool.lock);
        int filled = pool.loop(pool.job, first, first + count);
        pthread_mutex_lock(&pool.lock);
        pool.failed |= !filled;
        if ((pool.done += count) == pool.rows) pthread_cond_signal(&pool.finished);
    }
}

static void *help(void *unused) {
    struct timespec until;
    pthread_mutex_lock(&pool.lock);
    do {
        work_off_shares();
        clock_gettime(CLOCK_REALTIME, &until);
        until.tv_sec += IDLE_SECONDS;
    } while (pthread_cond_timedwait(&pool.offered, &pool.lock, &until) != ETIMEDOUT);
    pool.helpers--;
    pthread_mutex_unlock(&pool.lock);
    return unused;
}

/* A forked child has none of the helpers. */
static void forget(void) {
    pool = (struct Pool){.lock = PTHREAD_MUTEX_INITIALIZER, .offered = PTHREAD_COND_INITIALIZER, .finished = PTHREAD_COND_INITIALIZER};
}

void prepare_pool(void) { pthread_atfork(NULL, NULL, forget); }

int run_rows(Loop *loop, const Job *job, idx rows, idx threads) {
    pthread_mutex_lock(&pool.lock);
    if (threads == 1 || pool.job) { /* A second caller is on a core of its own already. */
        pthread_mutex_unlock(&pool.lock);
        return loop(job, 0, rows);
    }
    pool.loop = loop, pool.job = job, pool.rows = rows;
    pool.threads = threads, pool.least = (rows + 12 * threads - 1) / (12 * threads), pool.taken = pool.done = pool.failed = 0;
    for (pthread_t helper; pool.helpers < threads - 1 && !pthread_create(&helper, NULL, help, NULL); pool.helpers++)
        pthread_detach(helper);
    pthread_cond_broadcast(&pool.offered);
    work_off_shares(); /* Also those that no helper came for. */
    while (pool.done < pool.rows) pthread_cond_wait(&pool.finished, &pool.lock);
    int filled = !pool.failed;
    pool.job = NULL;
    pthread_mutex_unlock(&pool.lock);
    return filled;
}
