/* Multiplying by a constant is linear over GF(2). So in GF(2^8) it is one linear map from bytes
 * to bytes, and in GF(2^16) it is four, from either byte of a symbol to either byte of the
 * product. An instruction set only has to apply such a map to a vector; loops.h does the rest. */
#ifndef CODEDCAST_KERNEL_H
#define CODEDCAST_KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__x86_64__) && defined(__GNUC__)
#define KERNEL_X86
#elif defined(__aarch64__) && defined(__ARM_NEON)
#define KERNEL_NEON
#endif

/* Loops take whole blocks only. A block is two of the widest vectors. */
#define BLOCK 128
#define MAX_PATHS 4

struct byte_map {
    uint8_t low[16], high[16]; /* the images of a byte's low and high nibble */
    uint64_t matrix;           /* the same map as GFNI takes it: byte 7 - i gives output bit i */
};

struct multiplier {
    struct byte_map maps[2][2]; /* [byte of the symbol][byte of the product] */
};

typedef void loop(uint8_t *restrict dst, const uint8_t *restrict src, size_t length,
                  const struct multiplier *by, bool add);

struct path {
    const char *name;
    bool (*supported)(void);
    loop *add_plain, *multiply8, *multiply16;
};

/* A step whose bounds have been checked. With weight 0, src is not read. */
struct step {
    uint8_t *dst;
    const uint8_t *src;
    size_t length;
    uint16_t weight;
    bool add;
};

extern const struct path gfni_path, avx512_path, avx2_path, neon_path, portable_path;

/* field.c */
void field_init(void);
uint16_t field_product(int bits, uint16_t a, uint16_t b);
void field_multiplier(int bits, uint16_t weight, struct multiplier *out);

/* run.c */
size_t find_paths(const struct path *found[MAX_PATHS]);
void run_step(const struct path *path, int bits, const struct step *step);

#endif
