/* Running a step of any length on a path, and finding the paths that work on this processor. */
#include <string.h>

#include "kernel.h"

#define CACHE_LINE 64
/* From this length on, it pays to treat a head apart so that stores do not straddle lines. */
#define WORTH_ALIGNING 4096

/* Less than a block goes through a padded copy, so no loop touches a byte outside the step. */
static void run_part(loop *run, uint8_t *dst, const uint8_t *src, size_t length,
                     const struct multiplier *by, bool add)
{
    _Alignas(CACHE_LINE) uint8_t in[BLOCK] = {0}, out[BLOCK] = {0};
    memcpy(in, src, length);
    if (add)
        memcpy(out, dst, length);
    run(out, in, BLOCK, by, add);
    memcpy(dst, out, length);
}

void run_step(const struct path *path, int bits, const struct step *step)
{
    uint8_t *dst = step->dst;
    const uint8_t *src = step->src;
    size_t length = step->length;
    if (length == 0 || (step->weight == 0 && step->add))
        return;
    if (step->weight <= 1 && !step->add) {
        if (step->weight)
            memcpy(dst, src, length);
        else
            memset(dst, 0, length);
        return;
    }

    struct multiplier by;
    loop *run = path->add_plain;
    size_t head = length >= WORTH_ALIGNING ? -(uintptr_t)dst % CACHE_LINE : 0;
    if (step->weight > 1) {
        field_multiplier(bits, step->weight, &by);
        run = bits == 8 ? path->multiply8 : path->multiply16;
        if (bits == 16 && head % 2)
            head = 0;
    }
    size_t tail = (length - head) % BLOCK, end = length - tail;
    if (head)
        run_part(run, dst, src, head, &by, step->add);
    if (end > head)
        run(dst + head, src + head, end - head, &by, step->add);
    if (tail)
        run_part(run, dst + end, src + end, tail, &by, step->add);
}

static bool multiplies_rightly(const struct path *path, int bits, uint16_t weight, bool add)
{
    uint8_t src[2 * BLOCK + 2], dst[sizeof src], expected[sizeof src];
    for (size_t i = 0; i < sizeof src; i++) {
        src[i] = (uint8_t)(167 * i + 13);
        dst[i] = (uint8_t)(i * i);
        expected[i] = add ? dst[i] : 0;
    }
    for (size_t i = 0; i < sizeof src; i += bits / 8) {
        uint16_t product = field_product(bits, weight, src[i] | (bits == 16 ? src[i + 1] << 8 : 0));
        expected[i] ^= product & 0xFF;
        if (bits == 16)
            expected[i + 1] ^= product >> 8;
    }
    run_step(path, bits, &(struct step){dst, src, sizeof src, weight, add});
    return memcmp(dst, expected, sizeof src) == 0;
}

/* The extension is compiled on the user's machine, by a compiler and for a processor that no test
 * may have seen. A path that gets a sample wrong is left out. */
static bool passes_self_test(const struct path *path)
{
    for (int add = 0; add <= 1; add++)
        if (!multiplies_rightly(path, 8, 1, add) || !multiplies_rightly(path, 8, 0xB7, add) ||
            !multiplies_rightly(path, 16, 0x9C53, add))
            return false;
    return true;
}

size_t find_paths(const struct path *found[MAX_PATHS])
{
    static const struct path *const fastest_first[] = {
#if defined(KERNEL_X86)
        &gfni_path, &avx512_path, &avx2_path,
#elif defined(KERNEL_NEON)
        &neon_path,
#endif
        &portable_path,
    };
    _Static_assert(sizeof fastest_first / sizeof *fastest_first <= MAX_PATHS, "raise MAX_PATHS");
    size_t count = 0;
    field_init();
    for (size_t i = 0; i < sizeof fastest_first / sizeof *fastest_first; i++)
        if (fastest_first[i]->supported() && passes_self_test(fastest_first[i]))
            found[count++] = fastest_first[i];
    return count;
}
