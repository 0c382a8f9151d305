/* Reads the keys of `server` for DNS cookies and response rate limiting. See sections.h. */
#include <openssl/crypto.h>
#include <openssl/rand.h>
#include <pthread.h>

#include "config/prefixes.h"
#include "config/sections.h"

#define SLIP 2

/* Used without `cookie-secrets`. It outlasts reloads, so that clients' cookies stay valid. */
static uint8_t random_secret[SIPHASH_KEY_LEN];
static bool has_random_secret;

static void make_random_secret(void)
{
    has_random_secret = RAND_bytes(random_secret, sizeof(random_secret)) == 1;
}

static void read_secrets(const struct field *server, struct antispoof_settings *antispoof)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    struct field cookies = field_get(server, "cookies");
    struct field list = field_get(server, "cookie-secrets");
    size_t count = field_count(&list, ANTISPOOF_SECRETS_MAX);
    for (size_t i = 0; i < count; i++) {
        struct field item = field_at(&list, i);
        size_t len = 0;
        if (!OPENSSL_hexstr2buf_ex(antispoof->secrets[i], SIPHASH_KEY_LEN, &len,
                                   field_text(&item, ""), '\0') ||
            len != SIPHASH_KEY_LEN)
            field_fail(&item,
                       "a secret is 32 hexadecimal digits, as from \"openssl rand -hex 16\"");
    }
    if (!field_flag(&cookies, count > 0))
        return;
    antispoof->secret_count = MAX(count, 1);
    if (count > 0)
        return;
    antispoof->rolls = true;
    pthread_once(&once, make_random_secret);
    if (!has_random_secret)
        field_fail(&cookies, "OpenSSL has no random numbers to give");
    memcpy(antispoof->secrets[0], random_secret, sizeof(random_secret));
}

void config_read_antispoof(const struct field *server)
{
    struct antispoof_settings *antispoof = &server->source->config->proxy.antispoof;
    struct field limit = field_get(server, "rate-limit");
    field_check_keys(&limit, "rate slip exempt");
    struct field rate = field_get(&limit, "rate");
    struct field slip = field_get(&limit, "slip");
    struct field exempt = field_get(&limit, "exempt");
    if (field_is_mapping(&limit))
        field_require(&rate);
    antispoof->rate = (unsigned)field_number(&rate, 0, ANTISPOOF_RATE_MAX, 0);
    antispoof->slip = (unsigned)field_number(&slip, 0, ANTISPOOF_SLIP_MAX, SLIP);
    struct prefixes prefixes = prefixes_read(&exempt, ALLOW_MAX);
    if (prefixes.count > 0 && field_ok(server))
        antispoof->exempt = prefixes_to_set(&exempt, &prefixes);
    read_secrets(server, antispoof);
    antispoof->is_on = antispoof->rate > 0 || antispoof->secret_count > 0;
}
