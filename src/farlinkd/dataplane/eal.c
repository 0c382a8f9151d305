#include "dataplane/eal.h"

#include <bpf/libbpf.h>
#include <glob.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <xdp/libxdp.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_log.h>

#include "base/log.h"
#include "os/system.h"
#include "os/thread.h"

#define EAL_MEMORY    (64U << 20) /* for DPDK's tables and the devices' descriptor rings */
#define ARGUMENTS_MAX (16 + 2 * CONFIG_PORTS_MAX)
#define ARGUMENT_SIZE 32

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/lsan_interface.h>

/* DPDK 22.11 does not free the UMEM handle when it closes an af_xdp port. */
const char *__lsan_default_suppressions(void)
{
    return "leak:xsk_umem__create\n";
}
#endif

static ssize_t relay_log(void *cookie, const char *data, size_t len)
{
    (void)cookie;
    size_t text_len = len;
    while (text_len > 0 && data[text_len - 1] == '\n')
        text_len--;
    if (text_len > 0)
        log_warning("DPDK: %.*s", (int)text_len, data);
    return (ssize_t)len;
}

/*
 * Sends DPDK's messages to our log, and silences libxdp and libbpf. Those two print even on a
 * successful start, and DPDK reports their failures.
 */
static void redirect_logs(void)
{
    FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = relay_log});
    if (stream)
        rte_openlog_stream(stream);
    libxdp_set_print(NULL);
    libbpf_set_print(NULL);
}

/* Whether the free hugepages of any one page size add up to `memory` bytes. */
static bool has_free_hugepages(size_t memory)
{
    static const char prefix[] = "/sys/kernel/mm/hugepages/hugepages-";
    glob_t found = {0};
    bool enough = false;
    glob("/sys/kernel/mm/hugepages/hugepages-*kB/free_hugepages", 0, NULL, &found);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        uint64_t page = strtoull(found.gl_pathv[i] + strlen(prefix), NULL, 10) << 10;
        enough |= page * system_read_number(found.gl_pathv[i]) >= memory;
    }
    globfree(&found);
    return enough;
}

bool eal_start(const struct config *config, size_t memory, bool *hugepages)
{
    memory += EAL_MEMORY;
    *hugepages = config->hugepages && has_free_hugepages(memory);

    /*
     * The workers are not EAL threads, so DPDK gets one lcore, the main thread. The flags also keep
     * DPDK from creating files.
     */
    char lcores[ARGUMENT_SIZE];
    char megabytes[ARGUMENT_SIZE];
    snprintf(lcores, sizeof(lcores), "--lcores=0@%u", thread_last_core());
    snprintf(megabytes, sizeof(megabytes), "-m%zu", memory >> 20);
    const char *arguments[ARGUMENTS_MAX] = {"farlinkd", lcores, "--no-telemetry",
                                            "--log-level=warning"};
    int count = 4;
    if (*hugepages) {
        arguments[count++] = "--in-memory";
        arguments[count++] = "--single-file-segments";
    } else {
        arguments[count++] = "--no-huge";
        arguments[count++] = "--no-shconf";
        arguments[count++] = megabytes;
    }
    bool any_pci = false;
    for (size_t i = 0; i < config->port_count; i++) {
        if (config->ports[i].driver == DRIVER_PCI) {
            any_pci = true;
            arguments[count++] = "-a";
            arguments[count++] = config->ports[i].device;
        }
    }
    if (!any_pci)
        arguments[count++] = "--no-pci";
    if (!any_pci || !*hugepages)
        arguments[count++] = "--iova-mode=va";

    redirect_logs();
    /* libxdp's dispatcher leaves files in /sys/fs/bpf, which only root could remove at exit. */
    setenv("LIBXDP_SKIP_DISPATCHER", "1", false);
    /* rte_eal_init() pins the calling thread to its lcore, so restore the affinity afterwards. */
    cpu_set_t cores;
    sched_getaffinity(0, sizeof(cores), &cores);
    bool started = rte_eal_init(count, (char **)arguments) >= 0;
    sched_setaffinity(0, sizeof(cores), &cores);
    return started || log_failure("DPDK did not start: %s%s", rte_strerror(rte_errno),
                                  *hugepages ? "; try `workers: {hugepages: false}`" : "");
}
