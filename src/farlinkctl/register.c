#include "farlinkctl/register.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/pem.h>
#include <openssl/rand.h>
#include <signal.h>
#include <unistd.h>

#include "dns/query.h"
#include "dnssec/secret.h"
#include "farlinkctl/stats_client.h"

#define TTL        4500
#define VALIDITY   300 /* seconds before and after the present in which the signature is valid */
#define TIMEOUT    20  /* seconds */
#define OPTION_EDE 15

static EVP_PKEY *make_key(const char *path)
{
    EVP_PKEY *key = dnssec_secret_new(DNSSEC_ECDSA_P256);
    int fd = key ? open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600) : -1;
    FILE *file = fd >= 0 ? fdopen(fd, "w") : NULL;
    bool written = file && PEM_write_PrivateKey(file, key, NULL, NULL, 0, NULL, NULL) &&
                   fflush(file) == 0 && fsync(fd) == 0;
    if (!written) {
        log_error("cannot write a new key to %s: %s", path, strerror(errno));
        EVP_PKEY_free(key);
    }
    if (file)
        fclose(file);
    if (fd >= 0 && !written)
        unlink(path);
    return written ? key : NULL;
}

static bool load_or_create_key(const char *path, struct dnssec_keys *keys)
{
    FILE *file = fopen(path, "re");
    if (!file && errno != ENOENT)
        return log_failure("cannot read %s: %s", path, strerror(errno));
    EVP_PKEY *key = file ? PEM_read_PrivateKey(file, NULL, NULL, "") : make_key(path);
    keys->count = key && dnssec_key_of(keys->all, key, 0);
    EVP_PKEY_free(key);
    if (file)
        fclose(file);
    return keys->count > 0 ||
           (file &&
            log_failure("%s has no P-256 or Ed25519 key in PEM, without a passphrase", path));
}

static bool add_record(struct dns_builder *update, const struct dns_name *owner, uint16_t type,
                       const uint8_t *rdata, size_t len)
{
    return dns_put_record(update, DNS_AUTHORITY, owner, type, DNS_IN, TTL, rdata, len);
}

static bool delete_all_rrsets(struct dns_builder *update, const struct dns_name *owner)
{
    return dns_put_empty_record(update, DNS_AUTHORITY, owner, DNS_ANY, DNS_CLASS_ANY, 0);
}

static void write_string(struct writer *out, const char *text, size_t max)
{
    out->failed |= strlen(text) > max;
    write_u8(out, (uint8_t)strlen(text));
    write_bytes(out, text, strlen(text));
}

static bool put_service(struct dns_builder *update, const struct register_options *options)
{
    const struct dns_name *instance = &options->service;
    uint8_t buffer[REGISTER_LIST_MAX * (UINT8_MAX + 1)];
    struct dns_name type;
    dns_name_set(&type, instance->wire + 1 + instance->wire[0],
                 instance->len - 1U - instance->wire[0]);
    if (options->removes_service)
        return dns_put_record(update, DNS_AUTHORITY, &type, DNS_PTR, DNS_CLASS_NONE, 0,
                              instance->wire, instance->len) &&
               delete_all_rrsets(update, instance);
    bool fits = add_record(update, &type, DNS_PTR, instance->wire, instance->len);
    for (size_t i = 0; fits && i < options->subtypes.count; i++) {
        struct dns_name subtype;
        struct writer head = writer_of(subtype.wire, sizeof(subtype.wire));
        write_string(&head, options->subtypes.all[i], DNS_LABEL_MAX);
        write_string(&head, "_sub", DNS_LABEL_MAX);
        fits = !head.failed && *options->subtypes.all[i] &&
               dns_name_join(&subtype, &subtype, head.pos, &type) &&
               add_record(update, &subtype, DNS_PTR, instance->wire, instance->len);
    }
    struct writer out = writer_of(buffer, sizeof(buffer));
    write_u32(&out, 0); /* priority and weight */
    write_u16(&out, options->port);
    write_bytes(&out, options->host.wire, options->host.len);
    fits = fits && delete_all_rrsets(update, instance) &&
           add_record(update, instance, DNS_SRV, buffer, out.pos);
    out.pos = 0;
    for (size_t i = 0; i < MAX(options->txt.count, 1); i++)
        write_string(&out, i < options->txt.count ? options->txt.all[i] : "", UINT8_MAX);
    return fits && !out.failed && add_record(update, instance, DNS_TXT, buffer, out.pos);
}

/* Signs the update and appends the SIG(0) record (RFC 2931 3.1). */
static bool put_signature(struct dns_builder *update, const struct dnssec_key *key,
                          const struct dns_name *host)
{
    static uint8_t data[2 * DNS_MESSAGE_MAX];
    struct writer out = writer_of(data, sizeof(data));
    uint8_t signature[DNSSEC_SIGNATURE_LEN];
    uint32_t now = (uint32_t)time(NULL);
    write_u16(&out, 0);
    write_u8(&out, dnssec_algorithm_of(key));
    write_bytes(&out, "\0\0\0\0", 5); /* labels and TTL */
    write_u32(&out, now + VALIDITY);
    write_u32(&out, now - VALIDITY);
    write_u16(&out, key->tag);
    write_bytes(&out, host->wire, host->len);
    size_t head_len = out.pos;
    write_bytes(&out, update->out.base, dns_builder_finish(update));
    if (!dnssec_sign(key, data, out.pos, signature))
        return false;
    memcpy(data + head_len, signature, sizeof(signature));
    return dns_put_record(update, DNS_ADDITIONAL, &(struct dns_name)DNS_NAME_LITERAL(""), DNS_SIG,
                          DNS_CLASS_ANY, 0, data, head_len + sizeof(signature));
}

static bool build(struct dns_builder *update, const struct register_options *options,
                  const struct dnssec_key *key)
{
    uint8_t lease[12];
    struct writer out = writer_of(lease, sizeof(lease));
    write_u16(&out, DNS_OPTION_LEASE);
    write_u16(&out, 8);
    write_u32(&out, options->lease);
    write_u32(&out, options->key_lease);
    update->header.flags = DNS_OPCODE_UPDATE;
    bool fits = RAND_bytes((uint8_t *)&update->header.id, sizeof(update->header.id)) == 1 &&
                dns_put_question(update, &options->zone, DNS_SOA, DNS_IN) &&
                (options->service.len == 0 || put_service(update, options)) &&
                delete_all_rrsets(update, &options->host);
    for (const struct ip_addr *addr = options->addresses;
         fits && addr < options->addresses + options->address_count; addr++)
        fits = add_record(update, &options->host, addr->family == IP_V4 ? DNS_A : DNS_AAAA,
                          addr->bytes, ip_size(addr->family));
    return (fits && add_record(update, &options->host, DNS_KEY, key->rdata, key->len) &&
            dns_put_record(update, DNS_ADDITIONAL, &(struct dns_name)DNS_NAME_LITERAL(""), DNS_OPT,
                           DNS_UDP_MIN, 0, lease, out.pos) &&
            put_signature(update, key, &options->host)) ||
           log_failure(
               "cannot make the update; a TXT string can have 255 bytes, and a subtype 1 to 63");
}

/* Returns a reader over the data of an EDNS option, or an empty reader if the reply has none. */
static struct reader find_option(struct reader in, const struct dns_header *header, uint16_t code)
{
    struct dns_record record;
    dns_skip_questions(&in, header->counts[DNS_QUESTION]);
    while (dns_read_record(&in, &record)) {
        while (record.type == DNS_OPT && reader_left(&record.rdata) > 0 && !record.rdata.failed) {
            bool is_wanted = read_u16(&record.rdata) == code;
            size_t len = read_u16(&record.rdata);
            const uint8_t *data = read_bytes(&record.rdata, len);
            if (is_wanted && data)
                return reader_of(data, len);
        }
    }
    return (struct reader){0};
}

static enum exit_code report(const struct register_options *options, struct reader in, uint16_t id)
{
    static const char *const rcodes[DNS_RCODE_MASK + 1] = {[DNS_FORMERR] = "FORMERR",
                                                           [DNS_SERVFAIL] = "SERVFAIL",
                                                           [DNS_NOTIMP] =
                                                               "NOTIMP, so it is no registrar",
                                                           [DNS_REFUSED] = "REFUSED",
                                                           [DNS_YXDOMAIN] = "YXDOMAIN",
                                                           [DNS_NOTAUTH] = "NOTAUTH",
                                                           [DNS_NOTZONE] = "NOTZONE"};
    struct dns_header header;
    char host[DNS_NAME_TEXT_SIZE];
    if (!dns_read_header(&in, &header) || header.id != id || !(header.flags & DNS_QR))
        return log_exit_code(EXIT_CODE_ABORTED,
                             "the server has sent something that is not the reply");
    unsigned rcode = header.flags & DNS_RCODE_MASK;
    struct reader ede = find_option(in, &header, OPTION_EDE);
    if (rcode != DNS_NOERROR)
        return log_exit_code(EXIT_CODE_REFUSED, "the server says %s%s%.*s",
                             rcodes[rcode] ? rcodes[rcode] : "no", ede.len > 2 ? ": " : "",
                             ede.len > 2 ? (int)ede.len - 2 : 0,
                             ede.len > 2 ? (const char *)ede.base + 2 : "");
    struct reader granted = find_option(in, &header, DNS_OPTION_LEASE);
    uint32_t lease = granted.len >= 4 ? read_u32(&granted) : options->lease;
    uint32_t key_lease = granted.len >= 8 ? read_u32(&granted) : lease;
    json_t *result = json_pack("{ss sI sI}", "host", dns_name_format(&options->host, host), "lease",
                               (json_int_t)lease, "key_lease", (json_int_t)key_lease);
    if (options->as_json)
        reply_print(result, JSON_INDENT(2));
    else if (lease > 0)
        printf("Registered %s for %u s. Its names are held for %u s.\n", host, lease, key_lease);
    else
        printf("Removed %s. Its names are held for %u s.\n", host, key_lease);
    json_decref(result);
    return reply_flush() ? EXIT_CODE_OK : EXIT_CODE_FAILED;
}

static enum exit_code send_update(const struct register_options *options,
                                  struct server_connection *connection, struct dns_builder *update)
{
    const uint8_t *reply = NULL;
    size_t len = 0;
    enum exit_code exit_code =
        connection_send(connection, update->out.base, dns_builder_finish(update));
    enum connection_event event = CONNECTION_NO_MESSAGE;
    /* Loop, because connection_receive() also returns when a TLS session ticket arrives. */
    for (time_t deadline = time(NULL) + TIMEOUT;
         exit_code == EXIT_CODE_OK && event == CONNECTION_NO_MESSAGE && time(NULL) < deadline;)
        event = connection_receive(connection, -1, 1000, &reply, &len);
    if (exit_code != EXIT_CODE_OK || event == CONNECTION_FAILED)
        return EXIT_CODE_ABORTED;
    if (event != CONNECTION_MESSAGE)
        return log_exit_code(EXIT_CODE_ABORTED, "the server did not reply in time");
    exit_code = report(options, reader_of(reply, len), update->header.id);
    connection_finish(connection);
    return exit_code;
}

enum exit_code register_run(const struct register_options *options)
{
    static uint8_t message[DNS_MESSAGE_MAX];
    static struct server_connection connection;
    struct dnssec_keys keys = {0};
    struct dns_builder update;
    dns_builder_init(&update, message, sizeof(message));
    bool built = load_or_create_key(options->key_file, &keys) && build(&update, options, keys.all);
    dnssec_keys_free(&keys);
    if (!built)
        return EXIT_CODE_FAILED;
    signal(SIGPIPE, SIG_IGN);
    enum exit_code exit_code = connection_open(&connection, &options->connection);
    if (exit_code == EXIT_CODE_OK)
        exit_code = send_update(options, &connection, &update);
    connection_close(&connection);
    return exit_code;
}
