/*
 * Sends the frames of a script file, and prints what happened as JSON.
 *
 *   generator DPDK-ARGUMENTS -- announce FILE FRAMES-A-SECOND
 *   generator DPDK-ARGUMENTS -- ask FILE MILLISECONDS WINDOW
 */

#include <err.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <rte_cycles.h>
#include <rte_ethdev.h>

#include "device.h"

#define FIRST_PORT   1024
#define DNS_HEADER   12
#define SAMPLES      256
#define SAMPLE_EVERY 251
#define FRAME_MAX    1518
#define SILENCE_MS   100 /* after which all that is outstanding counts as lost */
#define LINK_WAIT_MS 5000

/* A query's ID is the low half of its index, and its port FIRST_PORT plus the high half. */
struct entry {
    uint16_t len;
    uint16_t dns_at;
    uint16_t question_len;
    uint8_t expected[6]; /* the reply's flags, QDCOUNT and ANCOUNT */
    uint8_t frame[];
};

struct script {
    uint32_t count;
    uint32_t stride;
    uint8_t *entries;
};

struct tally {
    uint64_t sent, right, wrong, other, lost, bytes, busy, cycles;
    unsigned sampled;
    struct {
        uint16_t len;
        uint8_t frame[FRAME_MAX];
    } samples[SAMPLES];
};

static const struct entry *entry_at(const struct script *script, uint64_t index)
{
    return (const void *)(script->entries + index * script->stride);
}

static struct script load(const char *path)
{
    uint32_t head[2];
    FILE *file = fopen(path, "rb");
    if (!file || fread(head, sizeof(head), 1, file) != 1 || head[0] == 0 || head[1] == 0)
        errx(EXIT_FAILURE, "cannot read %s", path);
    struct script script = {head[0], head[1], calloc(head[0], head[1])};
    if (!script.entries || fread(script.entries, head[1], head[0], file) != head[0])
        errx(EXIT_FAILURE, "cannot read all of %s", path);
    fclose(file);
    return script;
}

static uint64_t positive(const char *text)
{
    char *end;
    uint64_t value = strtoull(text, &end, 10);
    if (*end || value == 0 || value > UINT32_MAX)
        errx(EXIT_FAILURE, "%s is not a positive number", text);
    return value;
}

static void wait_for_link(uint16_t port)
{
    for (int waited = 0; waited < LINK_WAIT_MS; waited++) {
        struct rte_eth_link link = {0};
        if (rte_eth_link_get_nowait(port, &link) == 0 && link.link_status)
            return;
        usleep(1000);
    }
    errx(EXIT_FAILURE, "the link did not come up");
}

/* Goes round the script. Returns how many frames the device took. */
static uint16_t send_from(const struct device *device, const struct script *script, uint64_t first,
                          uint64_t wanted)
{
    struct rte_mbuf *frames[BURST];
    uint16_t count = (uint16_t)(wanted < BURST ? wanted : BURST);
    if (count == 0 || rte_pktmbuf_alloc_bulk(device->pool, frames, count) != 0)
        return 0;
    uint64_t index = first % script->count;
    for (uint16_t i = 0; i < count; i++) {
        const struct entry *entry = entry_at(script, index);
        memcpy(rte_pktmbuf_mtod(frames[i], void *), entry->frame, entry->len);
        frames[i]->pkt_len = frames[i]->data_len = entry->len;
        if (++index == script->count)
            index = 0;
    }
    uint16_t sent = rte_eth_tx_burst(device->port, 0, frames, count);
    rte_pktmbuf_free_bulk(frames + sent, (unsigned)(count - sent));
    return sent;
}

static uint32_t read16(const uint8_t *at)
{
    return (uint32_t)(at[0] << 8 | at[1]);
}

/* Returns whether the frame is a reply, right or wrong. */
static bool judge(const struct script *script, const struct rte_mbuf *received, struct tally *tally)
{
    const uint8_t *frame = rte_pktmbuf_mtod(received, const uint8_t *);
    const struct entry *entry = entry_at(script, 0);
    const uint8_t *dns = frame + entry->dns_at;
    const uint8_t *udp = dns - sizeof(struct rte_udp_hdr);
    size_t type_at = offsetof(struct rte_ether_hdr, ether_type);
    if (received->data_len < entry->dns_at + DNS_HEADER ||
        read16(frame + type_at) != read16(entry->frame + type_at) || read16(udp) != 53) {
        tally->other++;
        return false;
    }
    uint32_t index = (read16(udp + 2) - FIRST_PORT) << 16 | read16(dns);
    entry = index < script->count ? entry_at(script, index) : NULL;
    if (!entry || received->data_len < entry->dns_at + DNS_HEADER + entry->question_len ||
        memcmp(dns + 2, entry->expected, sizeof(entry->expected)) != 0 ||
        memcmp(dns + DNS_HEADER, entry->frame + entry->dns_at + DNS_HEADER, entry->question_len) !=
            0) {
        tally->wrong++;
        return true;
    }
    tally->bytes += received->data_len - entry->dns_at;
    if (tally->right++ % SAMPLE_EVERY == 0 && received->data_len <= FRAME_MAX) {
        unsigned place = tally->sampled++ % SAMPLES;
        tally->samples[place].len = received->data_len;
        memcpy(tally->samples[place].frame, frame, received->data_len);
    }
    return true;
}

static void ask(const struct device *device, const struct script *script, uint64_t milliseconds,
                uint64_t window, struct tally *tally)
{
    uint64_t millisecond = rte_get_tsc_hz() / 1000;
    uint64_t began = rte_rdtsc();
    uint64_t end = began + milliseconds * millisecond;
    uint64_t heard = began;
    uint64_t outstanding = 0;
    for (uint64_t now = began; now < end || outstanding > 0;) {
        struct rte_mbuf *frames[BURST];
        uint16_t received = rte_eth_rx_burst(device->port, 0, frames, BURST);
        for (uint16_t i = 0; i < received; i++) {
            if (judge(script, frames[i], tally) && outstanding > 0) {
                outstanding--;
                heard = now;
            }
        }
        rte_pktmbuf_free_bulk(frames, received);
        if (now - heard > SILENCE_MS * millisecond) {
            outstanding = 0;
            heard = now;
        }
        uint16_t sent =
            now < end ? send_from(device, script, tally->sent, window - outstanding) : 0;
        tally->sent += sent;
        outstanding += sent;
        uint64_t before = now;
        now = rte_rdtsc();
        if (received || sent)
            tally->busy += now - before;
    }
    tally->cycles = rte_rdtsc() - began;
    uint64_t replies = tally->right + tally->wrong;
    tally->lost = tally->sent > replies ? tally->sent - replies : 0;
}

/* Sends each frame once. It sleeps between bursts, to leave its core to the control thread. */
static void announce(const struct device *device, const struct script *script, uint64_t rate,
                     struct tally *tally)
{
    uint64_t hertz = rte_get_tsc_hz();
    uint64_t began = rte_rdtsc();
    uint64_t limit = (script->count / rate + 10) * hertz;
    while (tally->sent < script->count && tally->cycles < limit) {
        struct rte_mbuf *frames[BURST];
        rte_pktmbuf_free_bulk(frames, rte_eth_rx_burst(device->port, 0, frames, BURST));
        uint64_t due = tally->cycles / (hertz / 1000) * rate / 1000;
        due = due < script->count ? due : script->count;
        uint64_t backlog = due - tally->sent;
        tally->sent += send_from(device, script, tally->sent, backlog);
        usleep(200);
        tally->cycles = rte_rdtsc() - began;
    }
    usleep(SILENCE_MS * 1000);
}

static void report(const struct tally *tally)
{
    printf("{\"sent\": %" PRIu64 ", \"right\": %" PRIu64 ", \"wrong\": %" PRIu64
           ", \"other\": %" PRIu64 ", \"lost\": %" PRIu64 ", \"bytes\": %" PRIu64
           ", \"seconds\": %f, \"busy\": %f, \"samples\": [",
           tally->sent, tally->right, tally->wrong, tally->other, tally->lost, tally->bytes,
           (double)tally->cycles / (double)rte_get_tsc_hz(),
           (double)tally->busy / (double)tally->cycles);
    for (unsigned i = 0; i < tally->sampled && i < SAMPLES; i++) {
        printf("%s\"", i ? ", " : "");
        for (unsigned at = 0; at < tally->samples[i].len; at++)
            printf("%02x", tally->samples[i].frame[at]);
        putchar('"');
    }
    puts("]}");
}

int main(int argc, char **argv)
{
    static struct tally tally;
    struct device device;
    int taken = device_open(&device, argc, argv);
    argc -= taken;
    argv += taken;
    bool asking = argc == 5 && strcmp(argv[1], "ask") == 0;
    if (!asking && (argc != 4 || strcmp(argv[1], "announce") != 0))
        errx(EXIT_FAILURE, "after --, give `announce FILE RATE` or `ask FILE MILLISECONDS WINDOW`");
    struct script script = load(argv[2]);
    wait_for_link(device.port);
    if (asking)
        ask(&device, &script, positive(argv[3]), positive(argv[4]), &tally);
    else
        announce(&device, &script, positive(argv[3]), &tally);
    report(&tally);
    free(script.entries);
    device_close(&device);
    return EXIT_SUCCESS;
}
