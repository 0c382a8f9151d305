/*
 * The commands `reload`, `flush` and `log-level`, which change the daemon's state. The HTTP API
 * does not offer them. For the main thread.
 */
#include "admin/invocation.h"
#include "os/thread.h"

json_t *command_reload(struct invocation *invocation)
{
    char error[LOG_TEXT_SIZE] = "";
    const char *file = invocation->daemon->file;
    log_copy_error(error);
    bool reloaded = invocation->daemon->reload(invocation->daemon->reload_context);
    log_copy_error(NULL);
    return reloaded ? json_pack("{so}", "reloaded", fields_bytes(file, strlen(file)))
                    : fields_error("%s", error);
}

json_t *command_flush(struct invocation *invocation)
{
    const struct config *config = invocation->daemon->config;
    struct control *control = invocation->daemon->control;
    uint32_t only = LINK_NONE;
    json_t *error = invocation_read_link(invocation, &only);
    if (error)
        return error;
    /* control_flush() is a blocking call, which a stalled thread might never finish. */
    if (threads_stalled(0))
        return fields_error("the thread %s has stalled", threads_stalled(0));
    json_t *reply = json_object();
    for (uint32_t i = 0; i < config->link_count; i++) {
        uint32_t link = config->link_order[i];
        if (only != LINK_NONE && link != only)
            continue;
        fields_add(reply, "links", 1);
        fields_add(
            reply, "records",
            counter_get(&mdns_cache_link(control_mdns(control)->cache, link)->counters.records));
        control_flush(control, link);
    }
    log_info("flushed %s", only == LINK_NONE ? "every link" : config->links[only].name);
    return reply;
}

json_t *command_log_level(struct invocation *invocation)
{
    const char *wanted = request_value(&invocation->request, "level");
    int level = wanted ? words_find(LOG_LEVEL_NAMES, wanted) : (int)log_get_level();
    if (level < 0)
        return fields_error("%s is not one of: " LOG_LEVEL_NAMES, wanted);
    log_set_level((enum log_level)level);
    return json_pack("{ss}", "log_level", log_level_name(log_get_level()));
}
