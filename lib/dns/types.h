/*
 * Constants of the DNS protocol: types, classes, RCODEs, flags and sizes. Any thread may use them.
 */
#pragma once

#include "base/util.h"

#define DNS_PORT              53
#define MDNS_PORT             5353
#define DNS_HEADER_LEN        12
#define DNS_RECORD_FIELDS_LEN 10 /* between the owner name and the RDATA */
#define DNS_UDP_MIN           512
#define DNS_MESSAGE_MAX       65535

enum dns_type {
    DNS_A = 1,
    DNS_NS = 2,
    DNS_MD = 3,
    DNS_MF = 4,
    DNS_CNAME = 5,
    DNS_SOA = 6,
    DNS_MB = 7,
    DNS_MG = 8,
    DNS_MR = 9,
    DNS_PTR = 12,
    DNS_HINFO = 13,
    DNS_MINFO = 14,
    DNS_MX = 15,
    DNS_TXT = 16,
    DNS_RP = 17,
    DNS_AFSDB = 18,
    DNS_RT = 21,
    DNS_SIG = 24,
    DNS_KEY = 25,
    DNS_PX = 26,
    DNS_AAAA = 28,
    DNS_NXT = 30,
    DNS_SRV = 33,
    DNS_NAPTR = 35,
    DNS_KX = 36,
    DNS_A6 = 38,
    DNS_DNAME = 39,
    DNS_OPT = 41,
    DNS_DS = 43,
    DNS_RRSIG = 46,
    DNS_NSEC = 47,
    DNS_DNSKEY = 48,
    DNS_NSEC3 = 50,
    DNS_NSEC3PARAM = 51,
    DNS_CDS = 59,
    DNS_CDNSKEY = 60,
    DNS_SVCB = 64,
    DNS_HTTPS = 65,
    DNS_META_FIRST = 128,
    DNS_NXNAME = 128,
    DNS_IXFR = 251,
    DNS_AXFR = 252,
    DNS_ANY = 255,
};

#define MDNS_CLASS_TOP_BIT 0x8000 /* cache-flush in a record, unicast-response in a question */

enum dns_class { DNS_IN = 1, DNS_CLASS_NONE = 254, DNS_CLASS_ANY = 255 };

enum dns_rcode {
    DNS_NOERROR = 0,
    DNS_FORMERR = 1,
    DNS_SERVFAIL = 2,
    DNS_NOTIMP = 4,
    DNS_REFUSED = 5,
    DNS_YXDOMAIN = 6,
    DNS_NOTAUTH = 9,
    DNS_NOTZONE = 10,
    DNS_DSOTYPENI = 11,
    DNS_BADVERS = 16,
    DNS_BADCOOKIE = 23,
};

enum dns_flag {
    DNS_QR = 0x8000,
    DNS_OPCODE_MASK = 0x7800,
    DNS_OPCODE_UPDATE = 0x2800,
    DNS_AA = 0x0400,
    DNS_TC = 0x0200,
    DNS_RD = 0x0100,
    DNS_RA = 0x0080,
    DNS_AD = 0x0020,
    DNS_CD = 0x0010,
    DNS_RCODE_MASK = 0x000f,
};

enum dns_section { DNS_QUESTION, DNS_ANSWER, DNS_AUTHORITY, DNS_ADDITIONAL };
#define DNS_SECTIONS 4

/* Whether a zone can hold the type. False for 0, meta-types and QTYPEs (RFC 6895 3.1). */
static inline bool dns_type_is_data(uint16_t type)
{
    return type != 0 && type != DNS_OPT && (type < DNS_META_FIRST || type > DNS_ANY);
}
