/* `farlinkctl register`: builds, signs and sends one SRP Update (RFC 9665). Main thread only. */
#pragma once

#include "dns/name.h"
#include "farlinkctl/connection.h"

#define REGISTER_LIST_MAX 32

/* The values of an option that may be repeated. */
struct string_list {
    size_t count;
    const char *all[REGISTER_LIST_MAX];
};

struct register_options {
    struct connection_options connection;
    const char *key_file;
    struct dns_name zone;
    struct dns_name host;    /* the full name, in `zone` */
    struct dns_name service; /* the full instance name; its length is 0 if there is none */
    struct ip_addr addresses[REGISTER_LIST_MAX];
    size_t address_count;
    uint16_t port;
    struct string_list txt;
    struct string_list subtypes;
    uint32_t lease;
    uint32_t key_lease;
    bool removes_service;
    bool as_json;
};

/* Sends the update and prints the leases that the registrar granted. Failures are logged. */
enum exit_code register_run(const struct register_options *options);
