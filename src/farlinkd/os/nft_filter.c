#include "os/nft_filter.h"

#include <arpa/inet.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <net/if.h>
#include <stdio.h>

#include "net/frame.h"

#define CHAIN "service"

struct expression {
    struct nlattr *outer;
    struct nlattr *data;
};

static void put_number(struct nlmsghdr *message, uint16_t type, uint32_t value)
{
    mnl_attr_put_u32(message, type, htonl(value));
}

static void mark_batch(struct netlink *netlink, uint16_t type)
{
    struct nfgenmsg header = {.res_id = htons(NFNL_SUBSYS_NFTABLES)};
    netlink_add(netlink, type, 0, &header, sizeof(header));
}

static struct nlmsghdr *create(struct netlink *netlink, uint16_t type)
{
    struct nfgenmsg header = {.nfgen_family = NFPROTO_NETDEV};
    return netlink_add(netlink, NFNL_SUBSYS_NFTABLES << 8 | type, NLM_F_CREATE, &header,
                       sizeof(header));
}

static struct expression begin(struct nlmsghdr *rule, const char *name)
{
    struct expression expression = {.outer = mnl_attr_nest_start(rule, NFTA_LIST_ELEM)};
    mnl_attr_put_strz(rule, NFTA_EXPR_NAME, name);
    expression.data = mnl_attr_nest_start(rule, NFTA_EXPR_DATA);
    return expression;
}

static void end(struct nlmsghdr *rule, struct expression expression)
{
    mnl_attr_nest_end(rule, expression.data);
    mnl_attr_nest_end(rule, expression.outer);
}

static void put_comparison(struct nlmsghdr *rule, const void *value, size_t len)
{
    struct expression expression = begin(rule, "cmp");
    put_number(rule, NFTA_CMP_SREG, NFT_REG_1);
    put_number(rule, NFTA_CMP_OP, NFT_CMP_EQ);
    struct nlattr *data = mnl_attr_nest_start(rule, NFTA_CMP_DATA);
    mnl_attr_put(rule, NFTA_DATA_VALUE, len, value);
    mnl_attr_nest_end(rule, data);
    end(rule, expression);
}

static void put_family_match(struct nlmsghdr *rule, enum ip_family family)
{
    struct expression expression = begin(rule, "meta");
    put_number(rule, NFTA_META_KEY, NFT_META_PROTOCOL);
    put_number(rule, NFTA_META_DREG, NFT_REG_1);
    end(rule, expression);
    uint16_t ethertype = htons(family == IP_V4 ? NET_IPV4 : NET_IPV6);
    put_comparison(rule, &ethertype, sizeof(ethertype));
}

static void put_destination_match(struct nlmsghdr *rule, const struct ip_addr *addr)
{
    size_t len = ip_size(addr->family);
    struct expression expression = begin(rule, "payload");
    put_number(rule, NFTA_PAYLOAD_DREG, NFT_REG_1);
    put_number(rule, NFTA_PAYLOAD_BASE, NFT_PAYLOAD_NETWORK_HEADER);
    put_number(rule, NFTA_PAYLOAD_OFFSET, (uint32_t)(net_ip_len(addr->family) - len));
    put_number(rule, NFTA_PAYLOAD_LEN, (uint32_t)len);
    end(rule, expression);
    put_comparison(rule, addr->bytes, len);
}

static void put_drop(struct nlmsghdr *rule)
{
    struct expression expression = begin(rule, "immediate");
    put_number(rule, NFTA_IMMEDIATE_DREG, NFT_REG_VERDICT);
    struct nlattr *data = mnl_attr_nest_start(rule, NFTA_IMMEDIATE_DATA);
    struct nlattr *verdict = mnl_attr_nest_start(rule, NFTA_DATA_VERDICT);
    put_number(rule, NFTA_VERDICT_CODE, NF_DROP);
    mnl_attr_nest_end(rule, verdict);
    mnl_attr_nest_end(rule, data);
    end(rule, expression);
}

static void add_chain(struct netlink *netlink, const char *table, const char *interface)
{
    struct nlmsghdr *message = create(netlink, NFT_MSG_NEWTABLE);
    mnl_attr_put_strz(message, NFTA_TABLE_NAME, table);
    put_number(message, NFTA_TABLE_FLAGS, NFT_TABLE_F_OWNER);

    message = create(netlink, NFT_MSG_NEWCHAIN);
    mnl_attr_put_strz(message, NFTA_CHAIN_TABLE, table);
    mnl_attr_put_strz(message, NFTA_CHAIN_NAME, CHAIN);
    mnl_attr_put_strz(message, NFTA_CHAIN_TYPE, "filter");
    struct nlattr *hook = mnl_attr_nest_start(message, NFTA_CHAIN_HOOK);
    put_number(message, NFTA_HOOK_HOOKNUM, NF_NETDEV_INGRESS);
    put_number(message, NFTA_HOOK_PRIORITY, 0);
    mnl_attr_put_strz(message, NFTA_HOOK_DEV, interface);
    mnl_attr_nest_end(message, hook);
}

static void add_rule(struct netlink *netlink, const char *table, const struct ip_addr *addr)
{
    struct nlmsghdr *rule = create(netlink, NFT_MSG_NEWRULE);
    mnl_attr_put_strz(rule, NFTA_RULE_TABLE, table);
    mnl_attr_put_strz(rule, NFTA_RULE_CHAIN, CHAIN);
    struct nlattr *expressions = mnl_attr_nest_start(rule, NFTA_RULE_EXPRESSIONS);
    put_family_match(rule, addr->family);
    put_destination_match(rule, addr);
    put_drop(rule);
    mnl_attr_nest_end(rule, expressions);
}

bool nft_filter_install(struct netlink *nft_filter, const char *interface,
                        const struct ip_prefix *addresses, size_t count)
{
    char table[sizeof("farlink-") + IFNAMSIZ];
    snprintf(table, sizeof(table), "farlink-%s", interface);
    if (!netlink_open(nft_filter, NETLINK_NETFILTER))
        return false;
    mark_batch(nft_filter, NFNL_MSG_BATCH_BEGIN);
    add_chain(nft_filter, table, interface);
    for (size_t i = 0; i < count; i++)
        add_rule(nft_filter, table, &addresses[i].addr);
    mark_batch(nft_filter, NFNL_MSG_BATCH_END);
    return netlink_commit(nft_filter);
}
