#include "mdns/cache/shares.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/table.h"

#define DEVICE_BYTES_MAX (32U << 10)
#define KNOWN_AFTER      SECONDS(1) /* the gap between a device's announcements (RFC 6762 8.3) */
#define SENIOR_AFTER     SECONDS(60)

enum seniority { NEW, KNOWN, SENIOR, SENIORITIES };

struct mdns_sender {
    struct table_entry by_mac;
    struct cds_list_head in_class;
    struct cds_list_head holdings;
    uint64_t bytes;
    msec_t first_heard;
    uint32_t records;
    uint32_t in_heap;
    struct net_mac mac;
    uint8_t seniority;
};

/* The senders of one seniority. */
struct sender_class {
    struct cds_list_head senders; /* least recently heard first */
    uint64_t records;
    uint64_t bytes;
};

struct mdns_shares {
    struct table by_mac;
    struct mdns_sender **heap; /* a binary heap of all senders, with the most bytes at the top */
    size_t heap_capacity;
    struct sender_class classes[SENIORITIES];
    uint64_t records;
    uint64_t bytes;
};

static void place(struct mdns_shares *shares, struct mdns_sender *sender, size_t at)
{
    shares->heap[at] = sender;
    sender->in_heap = (uint32_t)at;
}

/* Moves a sender up or down the heap, to where its bytes belong. */
static void sift(struct mdns_shares *shares, struct mdns_sender *sender)
{
    struct mdns_sender **heap = shares->heap;
    size_t count = shares->by_mac.count;
    size_t at = sender->in_heap;
    for (; at > 0 && heap[(at - 1) / 2]->bytes < sender->bytes; at = (at - 1) / 2)
        place(shares, heap[(at - 1) / 2], at);
    for (size_t child = 0; (child = 2 * at + 1) < count; at = child) {
        child += child + 1 < count && heap[child + 1]->bytes > heap[child]->bytes;
        if (heap[child]->bytes <= sender->bytes)
            break;
        place(shares, heap[child], at);
    }
    place(shares, sender, at);
}

static void charge(struct mdns_shares *shares, struct mdns_sender *sender, int records,
                   int64_t bytes)
{
    sender->records += (uint32_t)records;
    sender->bytes += (uint64_t)bytes;
    shares->classes[sender->seniority].records += (uint64_t)records;
    shares->classes[sender->seniority].bytes += (uint64_t)bytes;
    shares->records += (uint64_t)records;
    shares->bytes += (uint64_t)bytes;
    sift(shares, sender);
}

static bool resize_heap(struct mdns_shares *shares, size_t capacity)
{
    struct mdns_sender **heap = realloc(shares->heap, capacity * sizeof(struct mdns_sender *));
    if (!heap)
        return false;
    shares->heap = heap;
    shares->heap_capacity = capacity;
    return true;
}

/* Finds or adds the claim's sender. Returns NULL if there is no memory. */
static struct mdns_sender *sender_of(struct mdns_shares *shares, const struct mdns_claim *claim)
{
    uint64_t hash = hash_bytes(&claim->mac, sizeof(claim->mac));
    TABLE_FOR_EACH_MATCH(struct mdns_sender, known, by_mac, &shares->by_mac, hash) {
        if (memcmp(&known->mac, &claim->mac, sizeof(claim->mac)) == 0)
            return known;
    }
    size_t count = shares->by_mac.count;
    if (count == shares->heap_capacity && !resize_heap(shares, count + count / 2 + 2))
        return NULL;
    struct mdns_sender *sender = malloc(sizeof(*sender));
    if (!sender)
        return NULL;
    *sender = (struct mdns_sender){.first_heard = claim->first_heard,
                                   .mac = claim->mac,
                                   .seniority = claim->is_crowded ? NEW : KNOWN};
    CDS_INIT_LIST_HEAD(&sender->holdings);
    cds_list_add_tail(&sender->in_class, &shares->classes[sender->seniority].senders);
    table_add(&shares->by_mac, &sender->by_mac, hash);
    place(shares, sender, count);
    return sender;
}

static void remove_sender(struct mdns_shares *shares, struct mdns_sender *sender)
{
    table_remove(&shares->by_mac, &sender->by_mac);
    cds_list_del(&sender->in_class);
    struct mdns_sender *last = shares->heap[shares->by_mac.count];
    if (last != sender) {
        place(shares, last, sender->in_heap);
        sift(shares, last);
    }
    free(sender);
}

static void free_if_empty(struct mdns_shares **shares)
{
    if ((*shares)->by_mac.count > 0)
        return;
    table_free(&(*shares)->by_mac);
    free((*shares)->heap);
    free(*shares);
    *shares = NULL;
}

bool mdns_shares_add(struct mdns_shares **shares, struct mdns_holding *holding,
                     const struct mdns_claim *claim)
{
    if (!*shares) {
        *shares = calloc(1, sizeof(**shares));
        if (!*shares)
            return false;
        for (int i = 0; i < SENIORITIES; i++)
            CDS_INIT_LIST_HEAD(&(*shares)->classes[i].senders);
    }
    holding->sender = sender_of(*shares, claim);
    if (!holding->sender) {
        free_if_empty(shares);
        return false;
    }
    cds_list_add_tail(&holding->in_sender, &holding->sender->holdings);
    charge(*shares, holding->sender, 1, (int64_t)claim->bytes);
    return true;
}

void mdns_shares_remove(struct mdns_shares **shares, struct mdns_holding *holding, size_t bytes)
{
    cds_list_del(&holding->in_sender);
    charge(*shares, holding->sender, -1, -(int64_t)bytes);
    if (holding->sender->records == 0)
        remove_sender(*shares, holding->sender);
    free_if_empty(shares);
}

void mdns_shares_refresh(struct mdns_shares *shares, struct mdns_holding *holding, msec_t now)
{
    struct mdns_sender *sender = holding->sender;
    cds_list_del(&holding->in_sender);
    cds_list_add_tail(&holding->in_sender, &sender->holdings);

    struct sender_class *from = &shares->classes[sender->seniority];
    if (now >= sender->first_heard + KNOWN_AFTER)
        sender->seniority = now >= sender->first_heard + SENIOR_AFTER ? SENIOR : KNOWN;
    struct sender_class *to = &shares->classes[sender->seniority];
    from->records -= sender->records;
    from->bytes -= sender->bytes;
    to->records += sender->records;
    to->bytes += sender->bytes;
    cds_list_del(&sender->in_class);
    cds_list_add_tail(&sender->in_class, &to->senders);
}

static bool holds_a_sixteenth(const struct mdns_shares *shares, enum seniority seniority)
{
    return shares->classes[seniority].records > shares->records / 16 ||
           shares->classes[seniority].bytes > shares->bytes / 16;
}

static bool holds_too_much(const struct mdns_shares *shares, const struct mdns_sender *sender)
{
    if (sender->seniority == SENIOR && holds_a_sixteenth(shares, NEW))
        return sender->bytes > shares->bytes / 4;
    return sender->bytes > MIN(DEVICE_BYTES_MAX, shares->bytes / 8);
}

struct mdns_holding *mdns_shares_victim(const struct mdns_shares *shares)
{
    if (!shares)
        return NULL;
    const struct mdns_sender *sender = shares->heap[0];
    if (!holds_too_much(shares, sender)) {
        enum seniority seniority = NEW;
        while (seniority < SENIOR && !holds_a_sixteenth(shares, seniority))
            seniority++;
        sender =
            CONTAINER_OF(shares->classes[seniority].senders.next, struct mdns_sender, in_class);
    }
    return CONTAINER_OF(sender->holdings.next, struct mdns_holding, in_sender);
}

size_t mdns_shares_cost(const struct mdns_shares *shares)
{
    return shares ? shares->by_mac.count * MDNS_SENDER_COST : 0;
}

msec_t mdns_holding_first_heard(const struct mdns_holding *holding)
{
    return holding->sender->first_heard;
}
