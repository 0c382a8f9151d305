#include "support/clients.h"

struct client latest;

static void on_done(struct pending_query *wait, enum proxy_if_unknown how, msec_t now)
{
    struct client *client = CONTAINER_OF(wait, struct client, wait);
    client->reply = reply_to(client->request, how);
    client->took = now - client->sent_at;
    client->replies++;
}

void client_receive(struct client *client, struct proxy_request request)
{
    *client = (struct client){.wait.done = on_done, .request = request, .sent_at = sim.now};
    client->wait.kind = pending_client_of(&request);
    client->reply = reply_to(request, PROXY_ASK);
    client->miss = campus.miss;
    client->missed = client->reply.len == 0;
    client->replies = !client->missed;
}

void client_hand_over(struct client *client)
{
    const struct proxy_question *question = &client->miss.question;
    if (client->missed)
        pending_query_start(campus.pending, &client->wait, question, &client->request.client,
                            sim.now);
    else if (client->miss.prefetch)
        prefetch_question(&campus.prefetch, question, &client->request.client, sim.now);
}

void client_send(struct client *client, struct proxy_request request)
{
    client_receive(client, request);
    client_hand_over(client);
}

struct bytes client_await(struct client *client)
{
    while (client->replies == 0) {
        assert_in_range(sim.now - client->sent_at, 0, SECONDS(60));
        msec_t next = timers_next(&sim.timers);
        advance(next > sim.now ? MIN(next - sim.now, SECONDS(1)) : 0);
    }
    assert_int_equal(client->replies, 1);
    return client->reply;
}

struct proxy_request tcp_request(const char *from, const char *owner, uint16_t type)
{
    struct proxy_request request = request_for(owner, type);
    request.client = *ip(from);
    request.stream = true;
    return request;
}

struct bytes look_up_from(const char *from, const char *owner, uint16_t type)
{
    client_send(&latest, tcp_request(from, owner, type));
    return client_await(&latest);
}

size_t browse_from(const char *from, const char *owner)
{
    struct bytes reply = look_up_from(from, owner, DNS_PTR);
    assert_int_equal(header_of(reply).flags, DNS_QR | DNS_AA);
    return count_of(reply, DNS_ANSWER, DNS_PTR);
}
