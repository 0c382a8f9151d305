/* `farlinkctl register`: one SRP Update (RFC 9665). */
#pragma once

#include "dns/name.h"
#include "farlinkctl/connection.h"

#define REGISTER_WORDS_MAX 32

struct words {
    size_t count;
    const char *all[REGISTER_WORDS_MAX];
};

struct register_options {
    struct channel_options channel;
    const char *key_file;
    struct dns_name zone;
    struct dns_name host;    /* in the zone */
    struct dns_name service; /* likewise; its length is 0 if there is none */
    struct ip_addr addresses[REGISTER_WORDS_MAX];
    size_t address_count;
    uint16_t port;
    struct words txt;
    struct words subtypes;
    uint32_t lease;
    uint32_t key_lease;
    bool removes_service;
    bool as_json;
};

/* Failures are logged. */
enum outcome register_run(const struct register_options *options);
