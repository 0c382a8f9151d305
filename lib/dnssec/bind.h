/* A key as the text of BIND's two files, .private and .key. */
#pragma once

#include "base/parse_result.h"
#include "dnssec/key.h"

#define DNSSEC_BIND_TEXT_SIZE 160

/* Overwrites both texts. With PARSE_INVALID, `*damage` says what is wrong; otherwise it is NULL. */
enum parse_result dnssec_bind_parse(char *private, char *public, struct dnssec_key *key,
                                    const char **damage);

/* The owner is no real name, since a key serves every zone. False if memory ran out. */
bool dnssec_bind_format(const struct dnssec_key *key, char private[DNSSEC_BIND_TEXT_SIZE],
                        char public[DNSSEC_BIND_TEXT_SIZE]);
