/*
 * The load generator: sends the frames of script files (see script.h), checks the replies, and
 * reports the counts. It runs in one thread.
 *
 *   generator DPDK-ARGUMENTS -- COMMANDS TALLIES
 *
 * COMMANDS and TALLIES are named pipes. Each line of COMMANDS is a command, with tabs between its
 * words, and gets one line of JSON in TALLIES. WINDOW is the most queries that may be outstanding.
 *
 *   announce FILE FRAMES-A-SECOND FRAMES
 *   ask FILE MILLISECONDS WINDOW [FILE FRAMES-A-SECOND]      with announcements in between
 *   ask FILE MILLISECONDS WINDOW MICROSECONDS                stalling that long in each millisecond
 *
 * A command continues a script from where the last one stopped, and wraps around at its end.
 */

#include <err.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <rte_cycles.h>
#include <rte_ethdev.h>

#include "device.h"
#include "script.h"

#define FIRST_PORT   1024
#define DNS_HEADER   12
#define SAMPLES      256
#define SAMPLE_EVERY 1021
#define FRAME_MAX    1518
#define SILENCE_MS   300 /* with no reply for this long, outstanding queries count as lost */
#define LINK_WAIT_MS 5000
#define SLEEP_USEC   200
#define WORDS_MAX    6

/*
 * The results of one command. `right` and `wrong` count replies, and `other` counts the remaining
 * frames. `busy` is the TSC cycles spent sending and receiving, out of `cycles` in all.
 */
struct results {
    uint64_t sent, announced, right, wrong, other, lost, bytes, busy, cycles;
    unsigned sampled;
    struct {
        uint16_t len;
        uint8_t frame[FRAME_MAX];
    } samples[SAMPLES];
};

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

/* Sends up to `wanted` of the script's next frames, and returns how many the device accepted. */
static uint16_t send_from(const struct device *device, struct script *script, uint64_t wanted)
{
    struct rte_mbuf *frames[BURST];
    uint16_t count =
        (uint16_t)RTE_MIN(wanted, (uint64_t)RTE_MIN(script->count - script->next, (uint32_t)BURST));
    if (count == 0 || rte_pktmbuf_alloc_bulk(device->pool, frames, count) != 0)
        return 0;
    for (uint16_t i = 0; i < count; i++) {
        const struct entry *entry = script_entry(script, script->next + i);
        rte_prefetch0((const uint8_t *)entry + (size_t)BURST * script->stride);
        rte_prefetch0((const uint8_t *)entry + (size_t)BURST * script->stride +
                      RTE_CACHE_LINE_SIZE);
        memcpy(rte_pktmbuf_mtod(frames[i], void *), entry->frame, entry->len);
        frames[i]->pkt_len = frames[i]->data_len = entry->len;
    }
    uint16_t sent = rte_eth_tx_burst(device->port, 0, frames, count);
    rte_pktmbuf_free_bulk(frames + sent, (unsigned)(count - sent));
    script->next = (script->next + sent) % script->count;
    return sent;
}

/*
 * Returns how many frames are due after `cycles`, at `rate` frames a second. The number grows once
 * each millisecond.
 */
static uint64_t due_by(uint64_t cycles, uint64_t rate)
{
    return cycles / (rte_get_tsc_hz() / 1000) * rate / 1000;
}

static uint32_t read16(const uint8_t *at)
{
    return (uint32_t)(at[0] << 8 | at[1]);
}

/*
 * Checks a received frame against its query and counts it. Returns whether the frame is a DNS
 * reply, correct or not.
 */
static bool check_reply(const struct script *script, const struct rte_mbuf *received,
                        struct results *results)
{
    const uint8_t *frame = rte_pktmbuf_mtod(received, const uint8_t *);
    const struct entry *entry = script_entry(script, 0);
    const uint8_t *dns = frame + entry->dns_at;
    const uint8_t *udp = dns - sizeof(struct rte_udp_hdr);
    size_t type_at = offsetof(struct rte_ether_hdr, ether_type);
    if (received->data_len < entry->dns_at + DNS_HEADER ||
        read16(frame + type_at) != read16(entry->frame + type_at) || read16(udp) != 53) {
        results->other++;
        return false;
    }
    uint32_t index = (read16(udp + 2) - FIRST_PORT) << 16 | read16(dns);
    entry = index < script->count ? script_entry(script, index) : NULL;
    if (!entry || received->data_len < entry->dns_at + DNS_HEADER + entry->question_len ||
        read16(dns + 2) != entry->flags || read16(dns + 4) != 1 ||
        read16(dns + 6) - entry->answers > entry->extra_answers ||
        memcmp(dns + DNS_HEADER, entry->frame + entry->dns_at + DNS_HEADER, entry->question_len) !=
            0) {
        results->wrong++;
        return true;
    }
    results->bytes += received->data_len - entry->dns_at;
    if (results->right++ % SAMPLE_EVERY == 0 && received->data_len <= FRAME_MAX) {
        unsigned slot = results->sampled++ % SAMPLES;
        results->samples[slot].len = received->data_len;
        memcpy(results->samples[slot].frame, frame, received->data_len);
    }
    return true;
}

static void drain(const struct device *device)
{
    struct rte_mbuf *frames[BURST];
    for (uint16_t count = BURST; count == BURST; rte_pktmbuf_free_bulk(frames, count))
        count = rte_eth_rx_burst(device->port, 0, frames, BURST);
}

struct load {
    struct script *queries;
    uint64_t milliseconds;
    uint64_t window;              /* the most queries that may be outstanding */
    struct script *announcements; /* may be NULL */
    uint64_t rate;                /* announcements a second */
    uint64_t stall_usec;          /* how long to busy-wait in each millisecond */
};

static void ask(const struct device *device, const struct load *load, struct results *results)
{
    uint64_t millisecond = rte_get_tsc_hz() / 1000;
    uint64_t began = rte_rdtsc();
    uint64_t end = began + load->milliseconds * millisecond;
    uint64_t last_reply_at = began;
    uint64_t outstanding = 0;
    for (uint64_t now = began; now < end || outstanding > 0;) {
        struct rte_mbuf *frames[BURST];
        uint16_t received = rte_eth_rx_burst(device->port, 0, frames, BURST);
        for (uint16_t i = 0; i < received; i++) {
            if (check_reply(load->queries, frames[i], results) && outstanding > 0) {
                outstanding--;
                last_reply_at = now;
                results->cycles = now - began;
            }
        }
        rte_pktmbuf_free_bulk(frames, received);
        if (now - last_reply_at > SILENCE_MS * millisecond) {
            outstanding = 0;
            last_reply_at = now;
        }
        bool window_is_open =
            now < end && load->window - outstanding >= RTE_MIN(load->window, (uint64_t)BURST);
        uint16_t sent =
            window_is_open ? send_from(device, load->queries, load->window - outstanding) : 0;
        results->sent += sent;
        outstanding += sent;
        if (load->announcements && now < end)
            results->announced += send_from(device, load->announcements,
                                            due_by(now - began, load->rate) - results->announced);
        uint64_t before = now;
        now = rte_rdtsc();
        if (received || sent)
            results->busy += now - before;
        if (load->stall_usec && now / millisecond != before / millisecond) {
            rte_delay_us_block((unsigned)load->stall_usec);
            now = rte_rdtsc();
        }
    }
    results->cycles = RTE_MAX(results->cycles, end - began);
    uint64_t replies = results->right + results->wrong;
    results->lost = results->sent > replies ? results->sent - replies : 0;
}

/*
 * Sends `count` frames at `rate` a second. Sleeps between bursts, to leave the core to the daemon's
 * control thread.
 */
static void announce(const struct device *device, struct script *script, uint64_t rate,
                     uint64_t count, struct results *results)
{
    uint64_t began = rte_rdtsc();
    uint64_t limit = (count / rate + 10) * rte_get_tsc_hz();
    while (results->announced < count && results->cycles < limit) {
        drain(device);
        uint64_t due = RTE_MIN(due_by(results->cycles, rate), count);
        uint16_t sent = send_from(device, script, due - results->announced);
        results->announced += sent;
        if (sent == 0)
            usleep(SLEEP_USEC);
        results->cycles = rte_rdtsc() - began;
    }
}

static void report(const struct results *results)
{
    printf("{\"sent\": %" PRIu64 ", \"announced\": %" PRIu64 ", \"right\": %" PRIu64
           ", \"wrong\": %" PRIu64 ", \"other\": %" PRIu64 ", \"lost\": %" PRIu64
           ", \"bytes\": %" PRIu64 ", \"seconds\": %f, \"busy\": %f, \"samples\": [",
           results->sent, results->announced, results->right, results->wrong, results->other,
           results->lost, results->bytes, (double)results->cycles / (double)rte_get_tsc_hz(),
           (double)results->busy / (double)results->cycles);
    for (unsigned i = 0; i < results->sampled && i < SAMPLES; i++) {
        printf("%s\"", i ? ", " : "");
        for (unsigned at = 0; at < results->samples[i].len; at++)
            printf("%02x", results->samples[i].frame[at]);
        putchar('"');
    }
    puts("]}");
    fflush(stdout);
}

static void run_command(const struct device *device, char *line)
{
    static struct results results;
    char *words[WORDS_MAX];
    int count = 0;
    for (char *word = NULL; count < WORDS_MAX && (word = strsep(&line, "\t\n")) && *word;)
        words[count++] = word;
    memset(&results, 0, sizeof(results));
    if (count == 4 && strcmp(words[0], "announce") == 0) {
        announce(device, script_open(words[1]), positive(words[2]), positive(words[3]), &results);
    } else if (count >= 4 && strcmp(words[0], "ask") == 0) {
        struct load load = {script_open(words[1]),
                            positive(words[2]),
                            positive(words[3]),
                            count == 6 ? script_open(words[4]) : NULL,
                            count == 6 ? positive(words[5]) : 0,
                            count == 5 ? positive(words[4]) : 0};
        drain(device);
        ask(device, &load, &results);
    } else {
        errx(EXIT_FAILURE, "unknown command");
    }
    report(&results);
}

int main(int argc, char **argv)
{
    struct device device;
    char line[2 * PATH_MAX];
    int taken = device_open(&device, argc, argv);
    FILE *commands = argc - taken == 3 ? fopen(argv[argc - 2], "r") : NULL;
    if (!commands)
        errx(EXIT_FAILURE, "after --, give the pipes for commands and tallies");
    wait_for_link(device.port);
    puts("ready");
    if (!freopen(argv[argc - 1], "w", stdout))
        err(EXIT_FAILURE, "%s", argv[argc - 1]);
    while (fgets(line, sizeof(line), commands))
        run_command(&device, line);
    fclose(commands);
    device_close(&device);
    return EXIT_SUCCESS;
}
