#include "admin/fields.h"

#include <stdlib.h>

#include "dns/format.h"

/* A reply's keys are identifiers, which need no escapes. */
bool fields_write(json_t *reply, json_dump_callback_t write, void *context)
{
    const char *key = NULL;
    const json_t *value = NULL;
    const char *opening = "\"";
    if (!reply || write("{", 1, context) != 0)
        return false;
    json_object_foreach(reply, key, value) {
        bool is_encoded = *key == FIELDS_ENCODED;
        const char *name = key + is_encoded;
        if (write(opening, strlen(opening), context) != 0 ||
            write(name, strlen(name), context) != 0 || write("\":", 2, context) != 0 ||
            (is_encoded
                 ? write(json_string_value(value), json_string_length(value), context)
                 : json_dump_callback(value, write, context, FIELDS_FORMAT | JSON_ENCODE_ANY)) != 0)
            return false;
        opening = ",\"";
    }
    return write("}", 1, context) == 0;
}

void fields_add(json_t *to, const char *key, uint64_t value)
{
    json_t *sum = json_object_get(to, key);
    if (sum)
        json_integer_set(sum, json_integer_value(sum) + (json_int_t)value);
    else
        json_object_set_new_nocheck(to, key, json_integer((json_int_t)value));
}

json_t *fields_section(json_t *parent, const char *key)
{
    if (!json_object_get(parent, key))
        json_object_set_new_nocheck(parent, key, json_object());
    return json_object_get(parent, key);
}

json_t *fields_bytes(const void *bytes, size_t len)
{
    char *text = malloc(TEXT_ESCAPED_SIZE(len));
    json_t *string = text ? json_stringn(text, text_escape(text, bytes, len, "\\")) : NULL;
    free(text);
    return string;
}

json_t *fields_name(const struct dns_name *name)
{
    char text[DNS_NAME_TEXT_SIZE];
    return json_string(dns_name_format(name, text));
}

json_t *fields_type(uint16_t type)
{
    char text[DNS_TYPE_TEXT_SIZE];
    return json_string(dns_type_format(type, text));
}

json_t *fields_rdata(uint16_t type, const uint8_t *rdata, size_t len)
{
    char *text = malloc(DNS_RDATA_TEXT_SIZE(len));
    json_t *string = text ? json_string(dns_rdata_format(type, rdata, len, text)) : NULL;
    free(text);
    return string;
}

json_t *fields_address(const struct ip_addr *addr)
{
    char text[IP_TEXT_SIZE];
    return json_string(ip_format(addr, text));
}

json_t *fields_error(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    json_t *text = json_vsprintf(format, values);
    va_end(values);
    return json_pack("{so}", "error", text);
}
