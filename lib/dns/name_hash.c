#include "dns/name_hash.h"

#include "base/hash.h"

#ifdef __x86_64__
#include <immintrin.h>
#endif

void dns_name_hash_secret_init(struct dns_name_hash_secret *secret)
{
    for (uint32_t i = 0; i < ARRAY_LEN(secret->words); i++)
        secret->words[i] = (uint32_t)hash_bytes(&i, sizeof(i));
}

uint64_t dns_name_hash_scalar(uint8_t key[DNS_NAME_HASH_KEY_SIZE], const uint8_t *name, size_t len,
                              const struct dns_name_hash_secret *secret)
{
    size_t padded = (len + DNS_NAME_HASH_STEP - 1) / DNS_NAME_HASH_STEP * DNS_NAME_HASH_STEP;
    uint64_t hash = 0;
    dns_fold(key, name, len);
    memset(key + len, 0, padded - len);
    for (size_t i = 0; i < padded / 4; i += 2) {
        uint32_t pair[2];
        memcpy(pair, key + 4 * i, sizeof(pair));
        hash += (uint64_t)(pair[0] + secret->words[i]) * (pair[1] + secret->words[i + 1]);
    }
    return hash;
}

#ifdef __x86_64__
__attribute__((target("avx2"))) static uint64_t key_avx2(uint8_t key[DNS_NAME_HASH_KEY_SIZE],
                                                         const uint8_t *name, size_t len,
                                                         const struct dns_name_hash_secret *secret)
{
    const __m256i byte_indexes = _mm256_setr_epi64x(0x0706050403020100, 0x0f0e0d0c0b0a0908,
                                                    0x1716151413121110, 0x1f1e1d1c1b1a1918);
    __m256i sums = _mm256_setzero_si256();
    for (size_t at = 0; at < len; at += DNS_NAME_HASH_STEP) {
        __m256i left = _mm256_set1_epi8((char)MIN(len - at, DNS_NAME_HASH_STEP));
        __m256i bytes = _mm256_and_si256(_mm256_loadu_si256((const void *)(name + at)),
                                         _mm256_cmpgt_epi8(left, byte_indexes));
        /* The comparison is signed, so 'A' is first moved to the lowest value. */
        __m256i is_upper = _mm256_cmpgt_epi8(_mm256_set1_epi8(INT8_MIN + 26),
                                             _mm256_add_epi8(bytes, _mm256_set1_epi8(128 - 'A')));
        bytes = _mm256_or_si256(bytes, _mm256_and_si256(is_upper, _mm256_set1_epi8(0x20)));
        _mm256_storeu_si256((void *)(key + at), bytes);
        __m256i words =
            _mm256_add_epi32(bytes, _mm256_loadu_si256((const void *)&secret->words[at / 4]));
        sums = _mm256_add_epi64(sums, _mm256_mul_epu32(words, _mm256_srli_epi64(words, 32)));
    }
    __m128i half = _mm_add_epi64(_mm256_castsi256_si128(sums), _mm256_extracti128_si256(sums, 1));
    return (uint64_t)_mm_cvtsi128_si64(half) + (uint64_t)_mm_extract_epi64(half, 1);
}
#endif

dns_name_hash_fn *dns_name_hash_choose(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2"))
        return key_avx2;
#endif
    return dns_name_hash_scalar;
}
