#include "base/base64.h"

#include "support/test.h"

TEST(decodes_each_amount_of_padding)
{
    static const char *const texts[] = {"", "Zg==", "Zm8=", "Zm9v", "Zm9vYg=="};
    for (size_t i = 0; i < ARRAY_LEN(texts); i++) {
        uint8_t bytes[6];
        size_t len = SIZE_MAX;
        assert_true(base64_decode(texts[i], strlen(texts[i]), bytes, &len));
        assert_true(same_bytes(bytes, len, "foob", i));
    }
}

TEST(refuses_a_wrong_length_a_wrong_character_and_white_space)
{
    static const char *const texts[] = {"Z", "Zm9", "Zm9vY", "Zm*v", "    Zm9v", "Zm9v    "};
    for (size_t i = 0; i < ARRAY_LEN(texts); i++) {
        uint8_t bytes[6];
        size_t len = SIZE_MAX;
        assert_false(base64_decode(texts[i], strlen(texts[i]), bytes, &len));
        assert_int_equal(len, 0);
    }
}
