/* The thread pool that splits a kernel's rows across cores. There is one for the whole process.
 *
 * The caller works on rows itself, beside the workers. Workers stay alive for a while between calls, because a new
 * thread often starts on its creator's core, and moves to a free one only when the work is already over. */
#include <errno.h>
#include <pthread.h>
#include <time.h>

#include "arithmetic.h"

enum {
    IDLE_SECONDS = 1,          /* A worker exits after this long without work. */
    MAX_CHUNKS_PER_THREAD = 12 /* This sets the smallest chunk. Each chunk repeats the kernel's setup. */
};

typedef struct {
    pthread_mutex_t lock; /* It guards all other fields. */
    pthread_cond_t work_available, work_finished;
    Loop *loop;
    const Job *job; /* It is NULL while the pool is free. */
    idx rows, threads, min_chunk;
    idx next_row, finished_rows;
    idx workers;
    bool out_of_memory;
} Pool;

#define EMPTY_POOL                                                                                                     \
    {.lock = PTHREAD_MUTEX_INITIALIZER,                                                                                \
     .work_available = PTHREAD_COND_INITIALIZER,                                                                       \
     .work_finished = PTHREAD_COND_INITIALIZER}

static Pool pool = EMPTY_POOL;

/* Takes chunks of rows until none is left. Chunks shrink as the work runs out (guided self-scheduling), so that the
 * threads finish together even if one is slow. The lock must be held, and is held again on return. */
static void process_chunks(void) {
    while (pool.next_row < pool.rows) {
        const idx first = pool.next_row, remaining = pool.rows - first;
        idx count = max_index(2 * remaining / (3 * pool.threads), pool.min_chunk);
        if (remaining < 2 * pool.min_chunk) count = remaining;
        pool.next_row += count;

        pthread_mutex_unlock(&pool.lock);
        const bool succeeded = pool.loop(pool.job, first, first + count);
        pthread_mutex_lock(&pool.lock);

        if (!succeeded) pool.out_of_memory = true;
        pool.finished_rows += count;
        if (pool.finished_rows == pool.rows) pthread_cond_signal(&pool.work_finished);
    }
}

static void *run_worker(void *unused) {
    struct timespec deadline;
    pthread_mutex_lock(&pool.lock);
    do {
        process_chunks();
        clock_gettime(CLOCK_REALTIME, &deadline);
        deadline.tv_sec += IDLE_SECONDS;
    } while (pthread_cond_timedwait(&pool.work_available, &pool.lock, &deadline) != ETIMEDOUT);
    pool.workers--;
    pthread_mutex_unlock(&pool.lock);
    return unused;
}

/* A forked child inherits none of the workers, and perhaps a lock that is held. */
static void reset_after_fork(void) { pool = (Pool)EMPTY_POOL; }

void prepare_pool(void) { pthread_atfork(NULL, NULL, reset_after_fork); }

/* Runs `loop` over all `rows` on up to `threads` threads, the caller's included. Returns false if memory ran out. */
bool run_rows(Loop *loop, const Job *job, idx rows, idx threads) {
    pthread_mutex_lock(&pool.lock);
    if (threads == 1 || pool.job) { /* A caller that finds the pool busy works alone, rather than wait. */
        pthread_mutex_unlock(&pool.lock);
        return loop(job, 0, rows);
    }
    pool.loop = loop;
    pool.job = job;
    pool.rows = rows;
    pool.threads = threads;
    pool.min_chunk = (rows + MAX_CHUNKS_PER_THREAD * threads - 1) / (MAX_CHUNKS_PER_THREAD * threads);
    pool.next_row = 0;
    pool.finished_rows = 0;
    pool.out_of_memory = false;

    while (pool.workers < threads - 1) {
        pthread_t worker;
        if (pthread_create(&worker, NULL, run_worker, NULL) != 0) break; /* The others take its rows. */
        pthread_detach(worker);
        pool.workers++;
    }
    pthread_cond_broadcast(&pool.work_available);
    process_chunks();
    while (pool.finished_rows < pool.rows) pthread_cond_wait(&pool.work_finished, &pool.lock);

    const bool succeeded = !pool.out_of_memory;
    pool.job = NULL;
    pthread_mutex_unlock(&pool.lock);
    return succeeded;
}
