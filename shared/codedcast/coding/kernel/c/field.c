/* The byte maps for a weight. They are linear in the weight too, so a step gets its own by adding
 * up one stored multiplier for each nibble of the weight. */
#include "kernel.h"

static struct multiplier of_nibble[2][4][16]; /* [bits == 16][place in the weight][nibble] */

uint16_t field_product(int bits, uint16_t a, uint16_t b)
{
    /* These must equal POLYNOMIALS in coding/field.py. */
    const uint32_t polynomial = bits == 8 ? 0x11D : 0x1002D;
    uint32_t product = 0, shifted = a;
    for (; b; b >>= 1) {
        if (b & 1)
            product ^= shifted;
        shifted <<= 1;
        if (shifted >> bits)
            shifted ^= polynomial;
    }
    return (uint16_t)product;
}

static void build_map(int bits, uint16_t weight, int from, int to, struct byte_map *map)
{
    map->matrix = 0;
    map->low[0] = map->high[0] = 0;
    for (int bit = 0; bit < 8; bit++) {
        uint8_t image = field_product(bits, weight, 1u << (8 * from + bit)) >> (8 * to);
        uint8_t *table = bit < 4 ? map->low : map->high;
        int filled = 1 << (bit % 4);
        for (int i = 0; i < filled; i++)
            table[filled + i] = table[i] ^ image;
        for (int row = 0; row < 8; row++)
            map->matrix |= (uint64_t)(image >> row & 1) << (8 * (7 - row) + bit);
    }
}

void field_init(void)
{
    for (int bytes = 1; bytes <= 2; bytes++)
        for (int place = 0; place < 2 * bytes; place++)
            for (int nibble = 0; nibble < 16; nibble++)
                for (int from = 0; from < bytes; from++)
                    for (int to = 0; to < bytes; to++)
                        build_map(8 * bytes, nibble << (4 * place), from, to,
                                  &of_nibble[bytes - 1][place][nibble].maps[from][to]);
}

static inline const uint8_t *stored(int bits, uint16_t weight, int place)
{
    return (const uint8_t *)&of_nibble[bits == 16][place][weight >> (4 * place) & 15];
}

void field_multiplier(int bits, uint16_t weight, struct multiplier *out)
{
    const uint8_t *a = stored(bits, weight, 0), *b = stored(bits, weight, 1);
    const uint8_t *c = stored(bits, weight, 2), *d = stored(bits, weight, 3);
    uint8_t *restrict sum = (uint8_t *)out;
    for (size_t i = 0; i < sizeof *out; i++)
        sum[i] = a[i] ^ b[i] ^ c[i] ^ d[i];
}
