#include "dns/format.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <strings.h>

static const struct {
    uint16_t type;
    const char *name;
} mnemonics[] = {
    {DNS_A, "A"},           {DNS_NS, "NS"},       {DNS_CNAME, "CNAME"},     {DNS_SOA, "SOA"},
    {DNS_PTR, "PTR"},       {DNS_HINFO, "HINFO"}, {DNS_MX, "MX"},           {DNS_TXT, "TXT"},
    {DNS_AAAA, "AAAA"},     {DNS_SRV, "SRV"},     {DNS_NAPTR, "NAPTR"},     {DNS_NSEC, "NSEC"},
    {DNS_SVCB, "SVCB"},     {DNS_HTTPS, "HTTPS"}, {DNS_ANY, "ANY"},         {DNS_DS, "DS"},
    {DNS_DNSKEY, "DNSKEY"}, {DNS_CDS, "CDS"},     {DNS_CDNSKEY, "CDNSKEY"}, {DNS_KEY, "KEY"},
};

bool dns_type_parse(const char *text, uint16_t *type)
{
    for (size_t i = 0; i < ARRAY_LEN(mnemonics); i++) {
        *type = mnemonics[i].type;
        if (strcasecmp(text, mnemonics[i].name) == 0)
            return true;
    }
    uint64_t number = 0;
    bool valid = strncasecmp(text, "TYPE", 4) == 0 && text_to_number(text + 4, &number) &&
                 number <= UINT16_MAX;
    *type = (uint16_t)number;
    return valid;
}

const char *dns_type_format(uint16_t type, char text[DNS_TYPE_TEXT_SIZE])
{
    snprintf(text, DNS_TYPE_TEXT_SIZE, "TYPE%u", type);
    for (size_t i = 0; i < ARRAY_LEN(mnemonics); i++) {
        if (mnemonics[i].type == type)
            snprintf(text, DNS_TYPE_TEXT_SIZE, "%s", mnemonics[i].name);
    }
    return text;
}

static void format_strings(struct reader in, char *text)
{
    while (reader_left(&in) > 0) {
        size_t len = read_u8(&in);
        const uint8_t *bytes = read_bytes(&in, len);
        if (!bytes)
            break;
        *text++ = '"';
        text += text_escape(text, bytes, len, "\"\\");
        *text++ = '"';
        if (reader_left(&in) > 0)
            *text++ = ' ';
    }
    *text = '\0';
}

/* Formats RDATA that is `head_bytes` of 16-bit numbers followed by one name, as in MX or SRV. */
static void format_numbers_and_name(struct reader in, size_t head_bytes, char *text)
{
    struct dns_name name = DNS_NAME_LITERAL("");
    char shown[DNS_NAME_TEXT_SIZE];
    for (size_t i = 0; i < head_bytes; i += 2)
        text += snprintf(text, sizeof("65535 "), "%u ", read_u16(&in));
    dns_name_read(&in, &name);
    dns_name_format(&name, shown);
    memcpy(text, shown, strlen(shown) + 1);
}

const char *dns_rdata_format(uint16_t type, const uint8_t *rdata, size_t len, char *text)
{
    struct reader in = reader_of(rdata, len);
    if (type == DNS_A || type == DNS_AAAA) {
        inet_ntop(type == DNS_A ? AF_INET : AF_INET6, rdata, text, INET6_ADDRSTRLEN);
    } else if (type == DNS_TXT || type == DNS_HINFO) {
        format_strings(in, text);
    } else if (type == DNS_PTR || type == DNS_CNAME || type == DNS_NS || type == DNS_MX ||
               type == DNS_SRV) {
        format_numbers_and_name(in, dns_layout_of(type)->head_bytes, text);
    } else {
        char *at =
            text + snprintf(text, sizeof("\\# 65535 "), "\\# %u%s", (uint16_t)len, len ? " " : "");
        for (size_t i = 0; i < len; i++)
            at += snprintf(at, sizeof("ff"), "%02x", rdata[i]);
    }
    return text;
}
