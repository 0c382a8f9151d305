#include "store/database.h"

#include <sqlite3.h>
#include <stdlib.h>

#include "base/log.h"
#include "store/file.h"

#define FILE_NAME       "registrations.db"
#define APPLICATION_ID  1179798094 /* "FRLN" */
#define SCHEMA_VERSION  1
#define CLOCK_STEP_MSEC 30000 /* stored times do not follow a smaller change of the clock */
#define BUSY_MSEC       1000  /* how long to wait for a lock, such as the sqlite3 shell's */

#define QUOTED(number) #number
#define TEXT(number)   QUOTED(number)

#define IDENTITY_PRAGMAS \
    "PRAGMA application_id = " TEXT(APPLICATION_ID) "; PRAGMA user_version = " TEXT(SCHEMA_VERSION)

static const char schema[] = "BEGIN;"
                             "CREATE TABLE hosts (name BLOB PRIMARY KEY, updated INTEGER NOT NULL, "
                             "data BLOB NOT NULL);" IDENTITY_PRAGMAS "; COMMIT";

struct database {
    sqlite3 *handle;
    sqlite3_stmt *put;
    sqlite3_stmt *remove;
    sqlite3_stmt *move;
    int64_t shift; /* the shift that the stored times are based on */
    char path[PATH_MAX];
};

static bool run(const struct database *database, const char *statements)
{
    return sqlite3_exec(database->handle, statements, NULL, NULL, NULL) == SQLITE_OK;
}

static bool prepare(const struct database *database, const char *text, sqlite3_stmt **statement)
{
    return sqlite3_prepare_v2(database->handle, text, -1, statement, NULL) == SQLITE_OK;
}

static bool fail(const struct database *database, const char *action)
{
    return log_failure("cannot %s %s: %s", action, database->path,
                       sqlite3_errmsg(database->handle));
}

/*
 * Checks that the file is empty or is farlink's database in this format, and only then writes to
 * it, to set it up.
 */
static bool check_schema(const struct database *database)
{
    sqlite3_stmt *query = NULL;
    bool readable =
        prepare(database,
                "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema) "
                "FROM pragma_application_id, pragma_user_version",
                &query) &&
        sqlite3_step(query) == SQLITE_ROW;
    if (!readable)
        fail(database, "read");
    int application = sqlite3_column_int(query, 0);
    int version = sqlite3_column_int(query, 1);
    bool is_new = application == 0 && version == 0 && sqlite3_column_int(query, 2) == 0;
    sqlite3_finalize(query);
    if (!readable)
        return false;
    if (!is_new && application != APPLICATION_ID)
        return log_failure("%s is not farlink's database", database->path);
    if (!is_new && version != SCHEMA_VERSION)
        return log_failure("%s is in the format of a later version of farlink", database->path);
    return (run(database, "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA temp_store "
                          "= MEMORY; PRAGMA cache_size = -512") &&
            (!is_new || run(database, schema))) ||
           fail(database, "set up");
}

/* The SQL function moved(data, from, to): re-encodes a stored host for another shift. */
static void sql_moved(sqlite3_context *call, int count, sqlite3_value **values)
{
    (void)count;
    int64_t from = sqlite3_value_int64(values[1]);
    int64_t to = sqlite3_value_int64(values[2]);
    if (from == to) {
        sqlite3_result_value(call, values[0]);
        return;
    }
    const uint8_t *old = sqlite3_value_blob(values[0]);
    struct srp_host *host = NULL;
    srp_host_decode(old, (size_t)sqlite3_value_bytes(values[0]), from, &host);
    size_t len = 0;
    uint8_t *bytes = host ? srp_host_encode(host, to, &len) : NULL;
    if (bytes)
        sqlite3_result_blob(call, bytes, (int)len, free);
    else
        sqlite3_result_error_nomem(call);
    srp_host_free(host);
}

static bool prepare_all(struct database *database)
{
    return sqlite3_create_function(database->handle, "moved", 3, SQLITE_UTF8 | SQLITE_DIRECTONLY,
                                   NULL, sql_moved, NULL, NULL) == SQLITE_OK &&
           prepare(database,
                   "INSERT INTO hosts VALUES (?1, ?2 - ?4 + ?5, moved(?3, ?4, ?5)) "
                   "ON CONFLICT DO UPDATE SET updated = excluded.updated, data = excluded.data",
                   &database->put) &&
           prepare(database, "DELETE FROM hosts WHERE name = ?1", &database->remove) &&
           prepare(database,
                   "UPDATE hosts SET updated = updated - ?1 + ?2, data = moved(data, ?1, ?2)",
                   &database->move);
}

struct database *database_open(const char *folder, int64_t shift)
{
    struct database *database = malloc(sizeof(*database));
    if (!database) {
        log_error("out of memory");
        return NULL;
    }
    *database = (struct database){.shift = shift, .path = ":memory:"};
    bool opened =
        (!folder || store_path(database->path, folder, FILE_NAME)) &&
        (sqlite3_open(database->path, &database->handle) == SQLITE_OK || fail(database, "open")) &&
        sqlite3_busy_timeout(database->handle, BUSY_MSEC) == SQLITE_OK && check_schema(database) &&
        (prepare_all(database) || fail(database, "read"));
    if (opened)
        return database;
    database_close(database);
    return NULL;
}

void database_close(struct database *database)
{
    if (!database)
        return;
    sqlite3_finalize(database->put);
    sqlite3_finalize(database->remove);
    sqlite3_finalize(database->move);
    sqlite3_close(database->handle);
    free(database);
}

bool database_load(struct database *database, void (*take)(void *context, struct srp_host *host),
                   void *context)
{
    sqlite3_stmt *rows = NULL;
    int status = prepare(database, "SELECT data, rowid FROM hosts ORDER BY updated", &rows)
                     ? sqlite3_step(rows)
                     : SQLITE_ERROR;
    for (; status == SQLITE_ROW; status = sqlite3_step(rows)) {
        const uint8_t *bytes = sqlite3_column_blob(rows, 0);
        struct srp_host *host = NULL;
        enum parse_result result =
            !bytes && sqlite3_errcode(database->handle) == SQLITE_NOMEM
                ? PARSE_NO_MEMORY
                : srp_host_decode(bytes, (size_t)sqlite3_column_bytes(rows, 0), database->shift,
                                  &host);
        if (result == PARSE_NO_MEMORY)
            store_fail_without_memory(database->path);
        else if (result == PARSE_INVALID)
            log_error(
                "%s: the host with the rowid %lld is damaged; restore the file, or delete that row",
                database->path, sqlite3_column_int64(rows, 1));
        if (result != PARSE_OK)
            break;
        take(context, host);
    }
    if (status != SQLITE_DONE && status != SQLITE_ROW)
        fail(database, "read");
    sqlite3_finalize(rows);
    return status == SQLITE_DONE;
}

static bool write_one(const struct database *database, const struct database_write *write,
                      int64_t shift)
{
    sqlite3_stmt *statement = write->bytes ? database->put : database->remove;
    sqlite3_bind_blob(statement, 1, write->name.wire, write->name.len, SQLITE_STATIC);
    if (write->bytes) {
        sqlite3_bind_int64(statement, 2, write->updated);
        sqlite3_bind_blob(statement, 3, write->bytes, (int)write->len, SQLITE_STATIC);
        sqlite3_bind_int64(statement, 4,
                           llabs(write->shift - shift) < CLOCK_STEP_MSEC ? shift : write->shift);
        sqlite3_bind_int64(statement, 5, shift);
    }
    sqlite3_step(statement);
    return sqlite3_reset(statement) == SQLITE_OK;
}

bool database_clock_has_stepped(const struct database *database, int64_t shift)
{
    return llabs(shift - database->shift) >= CLOCK_STEP_MSEC;
}

static bool move_all(const struct database *database, int64_t shift)
{
    sqlite3_bind_int64(database->move, 1, database->shift);
    sqlite3_bind_int64(database->move, 2, shift);
    sqlite3_step(database->move);
    return sqlite3_reset(database->move) == SQLITE_OK;
}

bool database_commit(struct database *database, const struct cds_list_head *batch, int64_t shift)
{
    bool moves = database_clock_has_stepped(database, shift);
    bool written = run(database, "BEGIN IMMEDIATE") && (!moves || move_all(database, shift));
    for (const struct cds_list_head *at = batch->next; written && at != batch; at = at->next)
        written = write_one(database, CONTAINER_OF(at, struct database_write, in_batch), shift);
    if (written && run(database, "COMMIT")) {
        database->shift = moves ? shift : database->shift;
        return true;
    }
    fail(database, "write");
    run(database, "ROLLBACK");
    /* The write-ahead log may have filled the disk. A checkpoint lets SQLite reuse its space. */
    run(database, "PRAGMA wal_checkpoint");
    return false;
}
