/*
 * Adds the rows of `links-file` to the YAML document, as a list with one mapping for each link.
 * The rows then go through the same checks as the entries of `links`. Several rows for one VLAN
 * share a mapping.
 *
 * Only the thread that is loading the configuration may call.
 */
#pragma once

#include "config/links_header.h"

struct links_rows {
    const struct field *at; /* the file and the current row */
    int list;               /* the YAML node of the list of links; 0 while there is no link */
    size_t merged;          /* the rows that added to the link of an earlier row */
    struct table links;     /* by port and VLAN; the owner calls table_free() */
};

/*
 * Returns the link for a port's VLAN, and adds it if it is new. If `vlan` is 0, as for a range,
 * the link is always new. Returns NULL only after a fault.
 */
struct row_link *links_rows_find(struct links_rows *rows, const char *port, uint16_t vlan);

/*
 * Gives a link's key the value in a cell, unless the cell is empty. The `addresses` and `subnets`
 * of several rows add up. For any other key, rows that disagree are a fault. `key` must last as
 * long as `rows`.
 */
void links_rows_set(struct links_rows *rows, struct row_link *link, const char *key,
                    const char *cell);
