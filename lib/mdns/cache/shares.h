/*
 * Shares a limited room among senders, by choosing which record to evict. A link's cache has one
 * `struct mdns_shares`, and so has each long set. Only the thread that writes the cache may call
 * these functions.
 *
 * A sender is a source MAC address. It is known only while it holds a record, and its memory counts
 * towards the link's bytes, so the link's limits bound the senders too. Nothing is reserved: one
 * sender may use all the room that is free. When there is none:
 *
 * 1. The sender that holds the most loses its least recently heard record, if it holds more than
 *    one device needs: over 32 KiB, or over an eighth of all that is held.
 * 2. Otherwise seniority decides, since a flood from forged addresses consists of many senders that
 *    each hold less than a real device. The most junior class that holds over a sixteenth loses a
 *    record of its least recently heard sender.
 *
 * A sender is new at first. It is known once it is heard again after a second, or if it arrived
 * while an eighth of the room was free. It is senior once it is heard after a minute. While new
 * senders hold over a sixteenth, rule 1 leaves a senior sender, such as a reflector, a quarter.
 */
#pragma once

#include <urcu/list.h>

#include "base/timer.h"
#include "net/frame.h"

#define MDNS_SENDER_COST 112 /* bytes for one sender, with its slots in the table and the heap */

/* A NULL pointer stands for shares in which nobody holds anything. */
struct mdns_shares;

/* Ties one record to its sender. */
struct mdns_holding {
    struct cds_list_head in_sender; /* least recently heard first */
    struct mdns_sender *sender;
};

/* What is known of a record when it is added. */
struct mdns_claim {
    struct net_mac mac;
    size_t bytes;
    msec_t first_heard; /* of the sender */
    bool is_crowded;    /* less than an eighth of the room is free */
};

/* Returns false if there is no memory. */
bool mdns_shares_add(struct mdns_shares **shares, struct mdns_holding *holding,
                     const struct mdns_claim *claim);

/* `bytes` must be what the claim said. Removing the last holding frees the shares. */
void mdns_shares_remove(struct mdns_shares **shares, struct mdns_holding *holding, size_t bytes);

/* Notes that the record has been heard. */
void mdns_shares_refresh(struct mdns_shares *shares, struct mdns_holding *holding, msec_t now);

/* Returns the holding to evict next, or NULL if there is none. */
struct mdns_holding *mdns_shares_victim(const struct mdns_shares *shares);

/* Returns the bytes that the senders take. */
size_t mdns_shares_cost(const struct mdns_shares *shares);

/* Returns when the holding's sender was first heard. */
msec_t mdns_holding_first_heard(const struct mdns_holding *holding);
