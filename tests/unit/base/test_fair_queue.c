#include "base/fair_queue.h"

#include "support/test.h"

struct job {
    struct cds_list_head in_queue;
    uint64_t client;
    uint64_t usec;
};

static struct fair_queue queue;

static struct job *run_next(void)
{
    struct cds_list_head *next = fair_queue_peek(&queue);
    assert_non_null(next);
    struct job *job = CONTAINER_OF(next, struct job, in_queue);
    fair_queue_remove(&queue);
    fair_queue_charge(&queue, job->usec);
    return job;
}

static void put(struct job *job)
{
    assert_true(fair_queue_put(&queue, job->client, &job->in_queue));
}

TEST(busy_clients_get_equal_time_whatever_their_jobs_cost)
{
    static const uint64_t costs[] = {20, 300, 5000};
    static struct job jobs[30];
    uint64_t used[ARRAY_LEN(costs)] = {0};
    fair_queue_init(&queue);
    for (size_t i = 0; i < ARRAY_LEN(jobs); i++) {
        jobs[i] = (struct job){.client = i % 3, .usec = costs[i % 3]};
        put(&jobs[i]);
    }
    while (used[0] + used[1] + used[2] < 3000000) {
        struct job *job = run_next();
        used[job->client] += job->usec;
        put(job);
    }
    FOR_EACH(time, used)
        assert_in_range(*time, 950000, 1050000);
    fair_queue_free(&queue);
}

TEST(a_newcomer_waits_for_one_job_of_a_client_that_never_stops)
{
    static struct job flood[1000];
    struct job newcomer = {.client = 2, .usec = 1000};
    fair_queue_init(&queue);
    FOR_EACH(job, flood) {
        *job = (struct job){.client = 1, .usec = 1000};
        put(job);
    }
    put(&newcomer);
    assert_int_equal(fair_queue_length(&queue, 1), 1000);
    assert_ptr_equal(run_next(), &flood[0]);
    assert_ptr_equal(run_next(), &newcomer);
    assert_int_equal(fair_queue_length(&queue, 2), 0);
    for (size_t i = 1; i < ARRAY_LEN(flood); i++)
        assert_ptr_equal(run_next(), &flood[i]);
    assert_null(fair_queue_peek(&queue));
    fair_queue_free(&queue);
}
