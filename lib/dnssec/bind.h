/*
 * Converts a DNSSEC key to and from the text of BIND's two key files, .private and .key. The
 * functions keep no state, so any thread may call them.
 */
#pragma once

#include "base/parse_result.h"
#include "dnssec/key.h"

#define DNSSEC_BIND_TEXT_SIZE 160 /* holds either text that dnssec_bind_format() writes */

/*
 * Parses the texts of the two files into `key`, and modifies both texts in doing so. With PARSE_OK,
 * the caller must free `key->secret`. With PARSE_INVALID, `*damage` is a phrase that says what is
 * wrong with the .private file, such as "is revoked, or ..."; otherwise it is NULL.
 */
enum parse_result dnssec_bind_parse(char *private, char *public, struct dnssec_key *key,
                                    const char **damage);

/*
 * Writes the texts of the two files. The DNSKEY record's owner is a placeholder, since one key
 * signs every zone. Returns false if memory ran out.
 */
bool dnssec_bind_format(const struct dnssec_key *key, char private[DNSSEC_BIND_TEXT_SIZE],
                        char public[DNSSEC_BIND_TEXT_SIZE]);
