#include "srp/job.h"

#include <stdlib.h>

#include "os/clock.h"

void registration_job_finish(struct srp_job *work, enum srp_outcome outcome)
{
    struct registration_job *job = CONTAINER_OF(work, struct registration_job, work);
    job->outcome = outcome;
    message_return(job->reply);
}

struct registration_write *registration_write_new(const struct dns_name *name,
                                                  const struct srp_host *host, struct srp_job *job)
{
    int64_t shift = clock_epoch_offset();
    struct registration_write *write = malloc(sizeof(*write));
    if (!write)
        return NULL;
    *write = (struct registration_write){
        .row = {.name = *name,
                .updated = host ? host->names[0]->received_at + shift : 0,
                .shift = shift},
        .job = job,
        .created_at = clock_msec()};
    write->row.bytes = host ? srp_host_encode(host, shift, &write->row.len) : NULL;
    if (write->row.bytes || !host)
        return write;
    free(write);
    return NULL;
}

void registration_write_free(struct registration_write *write)
{
    if (write)
        free(write->row.bytes);
    free(write);
}

struct registration_write *registration_write_take(struct queue *queue)
{
    struct message *message = queue_take(queue);
    return message ? CONTAINER_OF(message, struct registration_write, message) : NULL;
}
