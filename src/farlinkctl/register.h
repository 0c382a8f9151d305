/* `farlinkctl register`: one SRP Update (RFC 9665). */
#pragma once

#include "dns/name.h"
#include "farlinkctl/connection.h"

#define REGISTER_LIST_MAX 32

struct string_list {
    size_t count;
    const char *all[REGISTER_LIST_MAX];
};

struct register_options {
    struct connection_options connection;
    const char *key_file;
    struct dns_name zone;
    struct dns_name host;    /* in the zone */
    struct dns_name service; /* likewise; its length is 0 if there is none */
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

/* Failures are logged. */
enum exit_code register_run(const struct register_options *options);
