/* Reads the `dnssec` section. See sections.h. */
#include <errno.h>

#include "config/key_file.h"
#include "config/sections.h"

#define SIGNATURES  500000
#define DENIAL_RATE 2000

/*
 * Reads the paths in `dnssec.keys`, and checks the keys. A file that this user may not read passes;
 * keys_provide() reports it if the daemon cannot read it either.
 */
static void check_keys(const struct field *list, struct config_dnssec *dnssec)
{
    struct dnssec_keys keys = {0};
    for (size_t i = 0; i < dnssec->file_count && field_ok(list); i++) {
        struct field item = field_at(list, i);
        struct dnssec_key *key = &keys.all[keys.count];
        char fault[KEY_FAULT_SIZE];
        dnssec->files[i] = field_path(&item);
        int error = dnssec->files[i] && dnssec->enabled && !list->source->rebuilt_from
                        ? key_file_read(dnssec->files[i], key, fault)
                        : EACCES;
        if (error != 0 && error != EACCES)
            field_fail(&item, "%s", fault);
        for (size_t earlier = 0; error == 0 && earlier < keys.count; earlier++) {
            if (keys.all[earlier].id == key->id)
                field_fail(&item, "this key is in the list twice");
        }
        keys.count += error == 0;
    }
    dnssec_keys_free(&keys);
}

void config_read_dnssec(const struct field *map)
{
    struct config_dnssec *dnssec = &map->source->config->dnssec;
    field_check_keys(map, "enabled algorithm keys signatures denial-rate");
    struct field enabled = field_get(map, "enabled");
    struct field algorithm = field_get(map, "algorithm");
    struct field keys = field_get(map, "keys");
    struct field signatures = field_get(map, "signatures");
    struct field rate = field_get(map, "denial-rate");
    dnssec->enabled = field_flag(&enabled, false);
    dnssec->algorithm =
        field_choice(&algorithm, "ecdsap256sha256 ed25519", 0) ? DNSSEC_ED25519 : DNSSEC_ECDSA_P256;
    dnssec->algorithm_given = field_present(&algorithm);
    dnssec->file_count = field_count(&keys, DNSSEC_KEYS_MAX);
    dnssec->signatures = field_number(&signatures, 10000, 100000000, SIGNATURES);
    dnssec->denial_rate = (unsigned)field_number(&rate, 10, 1000000, DENIAL_RATE);
    check_keys(&keys, dnssec);
    if (dnssec->file_count > 0 && !enabled.node)
        field_warn(&keys, "has no effect without `enabled: true`");
}
