/* The rewriting of TXT records: URLs and omitted keys (RFC 8766 5.5.5). */
#include "proxy/txt.h"

#include "support/clients.h"

#define ZONE "h.example"

static const char *keys[] = {"Note", "printer-state"};
static struct txt_omission omission = {.keys = keys, .key_count = ARRAY_LEN(keys)};
static unsigned too_long;

/* One TXT string with its length byte, in the notation of bytes(). */
static const char *string(const char *content)
{
    return text("%02zx'%s'", strlen(content), content);
}

static struct bytes translated(const char *zone, struct bytes rdata)
{
    static uint8_t buffer[VIEW_RDATA_MAX];
    struct writer out = writer_of(buffer, sizeof(buffer));
    too_long =
        txt_translate(&omission, zone ? name(zone) : NULL, reader_of(rdata.data, rdata.len), &out);
    assert_false(out.failed);
    return bytes_copy(buffer, out.pos);
}

static void assert_becomes(const char *zone, const char *heard, const char *served)
{
    struct bytes result = translated(zone, bytes("%s", heard));
    assert_bytes(result.data, result.len, "%s", served);
}

TEST(the_local_host_of_a_url_moves_to_the_host_zone)
{
    static const char *const parts[][2] = {
        {"adminurl=http://printername", "/status.html"},
        {"adminurl=http://prnt", ""},
        {"adminurl=http://prnt", "."},
        {"adminurl=http://prnt", "./"},
        {"adminurl=https://prnt", ":631"},
        {"adminurl=https://prnt", ".:631/a.local/"},
        {"adminurl=http://a.b", "?q=b.local"},
        {"adminurl=http://prnt", "#top"},
        {"adminurl=http://me.local:secret@prnt", "/"},
        {"adminurl=http://local.local", "/"},
        {"AdminURL=prnt", ":80/admin"},
        {"adminurl=prnt", "/go?to=http://example.org/"},
        {"representation=ipps://Prnt", ".:443/icon.png"},
    };
    FOR_EACH(pair, parts) {
        const char *served = string(text("%s." ZONE "%s", (*pair)[0], (*pair)[1]));
        assert_becomes(ZONE, string(text("%s.local%s", (*pair)[0], (*pair)[1])), served);
        assert_becomes(ZONE, string(text("%s.LOCAL%s", (*pair)[0], (*pair)[1])), served);
    }
}

TEST(each_of_several_urls_in_a_string_is_rewritten)
{
    assert_becomes(ZONE, string("icons=http://a.local/1,http://b.org/2,http://c.local"),
                   string("icons=http://a." ZONE "/1,http://b.org/2,http://c." ZONE));
}

TEST(strings_without_a_local_url_are_unchanged)
{
    static const char *const strings[] = {
        "",
        "adminurl",
        "adminurl=",
        "adminurl=http://",
        "adminurl=http://local/",
        "adminurl=http://.local/",
        "adminurl=http://a.local.example.org/",
        "adminurl=http://a.locale/",
        "adminurl=http://notlocal/",
        "adminurl=http://192.0.2.1/a.local",
        "adminurl=http://a.local@example.org/",
        "adminurl=http://[fe80::1]:80/",
        "adminurl=/a.local",
        "host=prnt.local",
        "http://a.local/=key",
    };
    FOR_EACH(content, strings)
        assert_becomes(ZONE, string(*content), string(*content));
    assert_becomes(ZONE, "05'a=' 00ff00", "05'a=' 00ff00");
    assert_becomes(NULL, string("url=http://a.local/"), string("url=http://a.local/"));
}

/* RFC 3986 3.2.2. */
TEST(a_zone_of_rich_text_is_percent_encoded)
{
    assert_becomes("B\u00e9 1\\./\\000.example", string("u=http://a.local/"),
                   string("u=http://a.B%C3%A9%201%2E%2F%00.example/"));
}

TEST(a_string_may_grow_to_255_bytes_and_is_left_alone_beyond)
{
    const char *path = repeat("p", 255 - strlen("u=http://a." ZONE "/"));
    assert_becomes(ZONE, string(text("u=http://a.local/%s", path)),
                   string(text("u=http://a." ZONE "/%s", path)));
    assert_int_equal(too_long, 0);
    const char *longer = string(text("u=http://a.local/p%s", path));
    assert_becomes(ZONE, text("%s %s", longer, string("v=x://b.local")),
                   text("%s %s", longer, string("v=x://b." ZONE)));
    assert_int_equal(too_long, 1);
}

/* RFC 6763 6.2. */
TEST(a_record_may_grow_to_8900_bytes_and_no_further)
{
    const char *url = string("u=x://a.local");
    const char *grown = string("u=x://a." ZONE);
    const char *padding = repeat("00", TXT_REWRITTEN_MAX - 18);
    assert_becomes(ZONE, text("%s %s", url, padding), text("%s %s", grown, padding));
    assert_becomes(ZONE, text("%s 00%s", url, padding), text("%s 00%s", url, padding));
    assert_int_equal(too_long, 1);
}

/* RFC 6763 6.4. */
TEST(keys_are_left_out_in_any_case_with_or_without_a_value)
{
    assert_becomes(NULL, "06'note=a' 07'notes=b' 04'NOTE' 06'a=note' 05'nOte=' 03'not' 05'=note'",
                   "07'notes=b' 06'a=note' 03'not' 05'=note'");
}

/* RFC 6763 6.1. */
TEST(a_record_that_loses_every_key_is_one_empty_string)
{
    assert_becomes(ZONE, "06'note=a' 0f'printer-state=3'", "00");
}

static struct bytes random_txt(struct prng *prng, size_t *kept)
{
    static const char *const pieces[] = {"url=",   "note=", "=",           "://",    "a",
                                         ".local", ".",     ":",           "@",      "/",
                                         ",",      "\xff",  "x://a.local", ".local/"};
    static uint8_t buffer[MDNS_MESSAGE_MAX];
    struct writer out = writer_of(buffer, sizeof(buffer));
    *kept = 0;
    for (uint32_t left = 1 + prng_below(prng, 70); left > 0; left--) {
        char content[256];
        struct writer built = writer_of((uint8_t *)content, sizeof(content) - 1);
        for (uint32_t count = prng_below(prng, 80); count > 0; count--) {
            const char *piece = pieces[prng_below(prng, ARRAY_LEN(pieces))];
            write_bytes(&built, piece, strlen(piece));
        }
        if (out.pos + 1 + built.pos > out.cap)
            break;
        write_u8(&out, (uint8_t)built.pos);
        write_bytes(&out, content, built.pos);
        *kept += built.pos < 5 || memcmp(content, "note=", 5) != 0;
    }
    return bytes_copy(buffer, out.pos);
}

TEST(any_txt_gives_well_formed_txt_with_every_other_string_and_within_the_limit)
{
    const char *zones[] = {"a", ZONE, "Building 1.example.com", repeat("\\000.", 40)};
    struct prng prng = {22};
    for (int round = 0; round < 3000; round++) {
        size_t kept = 0;
        struct bytes heard = random_txt(&prng, &kept);
        struct bytes served = translated(zones[prng_below(&prng, ARRAY_LEN(zones))], heard);
        struct reader in = reader_of(served.data, served.len);
        size_t strings = 0;
        for (; reader_left(&in) > 0; strings++)
            assert_non_null(read_bytes(&in, read_u8(&in)));
        assert_int_equal(strings, MAX(kept, 1));
        assert_in_range(served.len, 1, MAX(heard.len, TXT_REWRITTEN_MAX));
    }
}

static void omit_for_printers(void)
{
    omission.type = *name(IPP "local");
    campus.links[0].policy.omissions = &omission;
    campus.links[0].policy.omission_count = 1;
}

CAMPUS_TEST(answers_and_additional_records_follow_the_links_settings_for_the_type)
{
    const char *heard = text("06'note=a' %s", string("adminurl=http://p.local./"));
    const char *url = string("adminurl=http://p." HOSTS "./");
    omit_for_printers();
    announce(RR(IPP "local", DNS_PTR, 120, "<P." IPP "local>"),
             RR("P._IPP._tcp.local", DNS_TXT, 120, heard),
             RR("P._ipps._tcp.local", DNS_TXT, 120, heard));
    assert_answers(ask("P." IPP SERVICES, DNS_TXT), RR("P." IPP SERVICES, DNS_TXT, 10, url));
    assert_section(look_up(IPP SCIENCE, DNS_PTR), DNS_ADDITIONAL,
                   RECORDS(RR("P." IPP SERVICES, DNS_TXT, 10, url)));
    assert_answers(ask("P._ipps._tcp." SERVICES, DNS_TXT),
                   RR("P._ipps._tcp." SERVICES, DNS_TXT, 10, text("06'note=a' %s", url)));
    campus.links[0].policy.rewrite_urls = false;
    assert_answers(ask("P._ipps._tcp." SERVICES, DNS_TXT),
                   RR("P._ipps._tcp." SERVICES, DNS_TXT, 10, heard));
}

/* RFC 2181 5. The older record lasts another second (RFC 6762 10.2). */
CAMPUS_TEST(records_that_differ_only_in_an_omitted_key_are_served_once)
{
    omit_for_printers();
    announce(UNIQUE("P." IPP "local", DNS_TXT, 120, "03'a=1' 0f'printer-state=3'"));
    advance(SECONDS(5));
    announce(UNIQUE("P." IPP "local", DNS_TXT, 120, "03'a=1' 0f'printer-state=4'"));
    assert_answers(ask("P." IPP SERVICES, DNS_TXT), RR("P." IPP SERVICES, DNS_TXT, 1, "03'a=1'"));
}
