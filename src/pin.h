/*
 * A certificate's SPKI pin: the SHA-256 of its public key, in base 64 (RFC 7858 4.2). Any thread
 * may call.
 */
#pragma once

#include <openssl/sha.h>
#include <openssl/x509.h>

#define PIN_TEXT_SIZE (4 * ((SHA256_DIGEST_LENGTH + 2) / 3) + 1)

/* Writes the certificate's pin to `text`, or "" if memory ran out. Returns `text`. */
static inline const char *pin_of(const X509 *certificate, char text[PIN_TEXT_SIZE])
{
    unsigned char *key = NULL;
    unsigned char digest[SHA256_DIGEST_LENGTH];
    int len = i2d_X509_PUBKEY(X509_get_X509_PUBKEY(certificate), &key);
    text[0] = '\0';
    if (len > 0 && SHA256(key, (size_t)len, digest))
        EVP_EncodeBlock((unsigned char *)text, digest, sizeof(digest));
    OPENSSL_free(key);
    return text;
}
