/* The commands that change something. */
#include "admin/invocation.h"
#include "os/thread.h"

json_t *command_reload(struct call *call)
{
    char fault[LOG_TEXT_SIZE] = "";
    const char *file = call->running->file;
    log_copy_error(fault);
    bool reloaded = call->running->reload(call->running->reload_context);
    log_copy_error(NULL);
    return reloaded ? json_pack("{so}", "reloaded", fields_bytes(file, strlen(file)))
                    : fields_error("%s", fault);
}

json_t *command_flush(struct call *call)
{
    const struct config *config = call->running->config;
    struct control *control = call->running->control;
    uint32_t only = CONFIG_NO_LINK;
    json_t *fault = call_link(call, &only);
    if (fault)
        return fault;
    if (threads_stalled(0))
        return fields_error("the thread %s has stalled", threads_stalled(0));
    json_t *reply = json_object();
    for (uint32_t i = 0; i < config->link_count; i++) {
        uint32_t link = config->link_order[i];
        if (only != CONFIG_NO_LINK && link != only)
            continue;
        fields_add(reply, "links", 1);
        fields_add(
            reply, "records",
            counter_get(&mdns_cache_link(control_mdns(control)->cache, link)->counters.records));
        control_flush(control, link);
    }
    log_info("flushed %s", only == CONFIG_NO_LINK ? "every link" : config->links[only].name);
    return reply;
}

json_t *command_log_level(struct call *call)
{
    const char *wanted = request_value(&call->request, "level");
    int level = wanted ? words_find(LOG_LEVEL_NAMES, wanted) : (int)log_get_level();
    if (level < 0)
        return fields_error("%s is not one of: " LOG_LEVEL_NAMES, wanted);
    log_set_level((enum log_level)level);
    return json_pack("{ss}", "log_level", log_level_name(log_get_level()));
}
