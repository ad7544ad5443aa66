/* The three loops of a path, written once. The including file defines:
 *
 *   TARGET               the attribute that enables its instructions
 *   vec                  a vector of bytes, with load(p), store(p, v) and sum(a, b)
 *   map                  a byte map ready for use, with prepare(byte_map) and apply(&map, v)
 *   halves               two vectors, val[0] and val[1]
 *   split(p)             the low and the high bytes of the symbols in two vectors at p
 *   join(low, high)      its inverse: the two vectors as they lie in memory
 */

TARGET static inline void put(uint8_t *dst, vec value, bool add)
{
    store(dst, add ? sum(value, load(dst)) : value);
}

TARGET static void add_plain(uint8_t *restrict dst, const uint8_t *restrict src, size_t length,
                             const struct multiplier *by, bool add)
{
    (void)by, (void)add;
    for (size_t block = 0; block < length; block += BLOCK)
        for (size_t i = 0; i < BLOCK; i += sizeof(vec))
            put(dst + block + i, load(src + block + i), true);
}

TARGET static void multiply8(uint8_t *restrict dst, const uint8_t *restrict src, size_t length,
                             const struct multiplier *by, bool add)
{
    const map times = prepare(&by->maps[0][0]);
    for (size_t i = 0; i < length; i += 2 * sizeof(vec)) {
        vec first = apply(&times, load(src + i));
        vec second = apply(&times, load(src + i + sizeof(vec)));
        put(dst + i, first, add);
        put(dst + i + sizeof(vec), second, add);
    }
}

TARGET static void multiply16(uint8_t *restrict dst, const uint8_t *restrict src, size_t length,
                              const struct multiplier *by, bool add)
{
    const map low_to_low = prepare(&by->maps[0][0]), low_to_high = prepare(&by->maps[0][1]);
    const map high_to_low = prepare(&by->maps[1][0]), high_to_high = prepare(&by->maps[1][1]);
    for (size_t i = 0; i < length; i += 2 * sizeof(vec)) {
        halves in = split(src + i);
        halves out = join(sum(apply(&low_to_low, in.val[0]), apply(&high_to_low, in.val[1])),
                          sum(apply(&low_to_high, in.val[0]), apply(&high_to_high, in.val[1])));
        put(dst + i, out.val[0], add);
        put(dst + i + sizeof(vec), out.val[1], add);
    }
}
