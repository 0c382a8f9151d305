#include "store/database.h"

#include <sqlite3.h>
#include <stdlib.h>

#include "base/log.h"
#include "store/file.h"

#define FILE_NAME      "registrations.db"
#define APPLICATION_ID 1179798094 /* "FRLN" */
#define SCHEMA_VERSION 1
#define BUSY_MSEC      1000 /* for someone who has opened the file by hand */

#define QUOTED(number) #number
#define TEXT(number)   QUOTED(number)

static const char schema[] =
    "BEGIN;"
    "CREATE TABLE hosts (name BLOB PRIMARY KEY, updated INTEGER NOT NULL, data BLOB NOT NULL);"
    "PRAGMA application_id = " TEXT(APPLICATION_ID) ";"
                                                    "PRAGMA user_version = " TEXT(
                                                        SCHEMA_VERSION) ";"
                                                                        "COMMIT";

struct database {
    sqlite3 *handle;
    sqlite3_stmt *put;
    sqlite3_stmt *remove;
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

static bool fail(const struct database *database, const char *deed)
{
    return log_failure("cannot %s %s: %s", deed, database->path, sqlite3_errmsg(database->handle));
}

/* Nothing is written until the file is known to be ours. */
static bool check_schema(const struct database *database)
{
    sqlite3_stmt *look = NULL;
    bool readable =
        prepare(database,
                "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema) "
                "FROM pragma_application_id, pragma_user_version",
                &look) &&
        sqlite3_step(look) == SQLITE_ROW;
    if (!readable)
        fail(database, "read");
    int application = sqlite3_column_int(look, 0);
    int version = sqlite3_column_int(look, 1);
    bool is_new = application == 0 && version == 0 && sqlite3_column_int(look, 2) == 0;
    sqlite3_finalize(look);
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

struct database *database_open(const char *folder)
{
    struct database *database = malloc(sizeof(*database));
    if (!database) {
        log_error("out of memory");
        return NULL;
    }
    *database = (struct database){.path = ":memory:"};
    bool opened =
        (!folder || store_path(database->path, folder, FILE_NAME)) &&
        (sqlite3_open(database->path, &database->handle) == SQLITE_OK || fail(database, "open")) &&
        sqlite3_busy_timeout(database->handle, BUSY_MSEC) == SQLITE_OK && check_schema(database) &&
        ((prepare(database,
                  "INSERT INTO hosts VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET updated = ?2, "
                  "data = ?3",
                  &database->put) &&
          prepare(database, "DELETE FROM hosts WHERE name = ?1", &database->remove)) ||
         fail(database, "read"));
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
    sqlite3_close(database->handle);
    free(database);
}

bool database_load(struct database *database, int64_t shift,
                   void (*take)(void *context, struct srp_host *host), void *context)
{
    sqlite3_stmt *rows = NULL;
    int status = prepare(database, "SELECT data, rowid FROM hosts ORDER BY updated", &rows)
                     ? sqlite3_step(rows)
                     : SQLITE_ERROR;
    for (; status == SQLITE_ROW; status = sqlite3_step(rows)) {
        const uint8_t *bytes = sqlite3_column_blob(rows, 0);
        struct srp_host *host =
            srp_host_decode(bytes, (size_t)sqlite3_column_bytes(rows, 0), shift);
        if (!host) {
            log_error(
                "%s: the host with the rowid %lld is damaged; restore the file, or delete that row",
                database->path, sqlite3_column_int64(rows, 1));
            break;
        }
        take(context, host);
    }
    if (status != SQLITE_DONE && status != SQLITE_ROW)
        fail(database, "read");
    sqlite3_finalize(rows);
    return status == SQLITE_DONE;
}

static bool write_one(const struct database *database, const struct database_write *write)
{
    sqlite3_stmt *statement = write->bytes ? database->put : database->remove;
    sqlite3_bind_blob(statement, 1, write->name.wire, write->name.len, SQLITE_STATIC);
    if (write->bytes) {
        sqlite3_bind_int64(statement, 2, write->updated);
        sqlite3_bind_blob(statement, 3, write->bytes, (int)write->len, SQLITE_STATIC);
    }
    sqlite3_step(statement);
    return sqlite3_reset(statement) == SQLITE_OK;
}

bool database_commit(struct database *database, const struct cds_list_head *batch)
{
    bool written = run(database, "BEGIN IMMEDIATE");
    for (const struct cds_list_head *at = batch->next; written && at != batch; at = at->next)
        written = write_one(database, CONTAINER_OF(at, struct database_write, in_batch));
    if (written && run(database, "COMMIT"))
        return true;
    fail(database, "write");
    run(database, "ROLLBACK");
    /* The log may be what has filled the disk, and can then be used again from its start. */
    run(database, "PRAGMA wal_checkpoint");
    return false;
}
