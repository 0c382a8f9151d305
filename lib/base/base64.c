#include "base/base64.h"

#include <limits.h>
#include <openssl/evp.h>

bool base64_decode(const char *text, size_t text_len, uint8_t *bytes, size_t *len)
{
    *len = 0;
    if (text_len == 0)
        return true;
    /* OpenSSL decodes padding as zero bytes, and skips white space at either end. */
    size_t padded_len = text_len / 4 * 3;
    if (text_len % 4 != 0 || text_len > INT_MAX ||
        EVP_DecodeBlock(bytes, (const uint8_t *)text, (int)text_len) != (int)padded_len)
        return false;
    *len = padded_len - (text[text_len - 1] == '=') - (text[text_len - 2] == '=');
    return true;
}
