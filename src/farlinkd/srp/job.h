/*
 * The two kinds of message that the SRP worker handles: an update and a write.
 *
 * An update goes from the stream thread to the SRP worker, which verifies its signature, and on to
 * the registrar on the control thread. The registrar sends a write to the SRP worker; in a cluster,
 * the write goes through replication on the main thread first. When the write has come back, the
 * registrar applies the update, and the update returns to the stream thread with its outcome.
 *
 * Only the thread that holds a message may touch it.
 */
#pragma once

#include "ipc/queue.h"
#include "srp/registrar.h"
#include "store/database.h"

/* An SRP Update, or a request to remove a host. The sender owns the memory. */
struct registration_job {
    struct message message;
    struct srp_job work;
    struct message *reply; /* returned to the sender once `outcome` is set */
    enum srp_outcome outcome;
};

/* Sets the job's outcome, and returns its reply to the sender. Usable as `srp_job.done`. */
void registration_job_finish(struct srp_job *work, enum srp_outcome outcome);

/* A host, or its removal, on its way to the other nodes and to the database. */
struct registration_write {
    struct message message;
    struct database_write row;
    struct srp_job *job; /* the update that waits for this write, or NULL */
    msec_t created_at;
    enum srp_outcome outcome;
    uint64_t serial; /* set by replication, for registrar_stored() */
};

/* Encodes `host`, or with NULL the removal of the host `name`. Returns NULL without memory. */
struct registration_write *registration_write_new(const struct dns_name *name,
                                                  const struct srp_host *host, struct srp_job *job);
void registration_write_free(struct registration_write *write);

/* Takes the oldest write from a queue of writes. Returns NULL if the queue is empty. */
struct registration_write *registration_write_take(struct queue *queue);
