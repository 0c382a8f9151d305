/* Makes DNS labels from the names of links. Any thread may call. */
#pragma once

#include "dns/name.h"

#define LABEL_SIZE (DNS_LABEL_MAX + 1)

/* Copies at most `max` bytes of `text`, and never part of a UTF-8 character. `max` is up to 63. */
void label_cut(char label[LABEL_SIZE], const char *text, size_t max);

/*
 * Writes `base` and the VLAN's number in at most `max` bytes, such as "Printers-140". `attempt`
 * starts at 1, and a later one gives "Printers-140-2". Returns false if no byte of `base` fits.
 */
bool label_with_vlan(char label[LABEL_SIZE], const char *base, size_t max, unsigned vlan,
                     unsigned attempt);

/*
 * Writes the form of `name` that is safe in a host name (RFC 1123 2.1): "St. Mary's Café" gives
 * "st-marys-cafe". A name with no Latin letter or digit gives the VLAN instead, such as "vlan180".
 */
void label_slug(char slug[LABEL_SIZE], const char *name, unsigned vlan);
