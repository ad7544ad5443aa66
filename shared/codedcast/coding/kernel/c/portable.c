/* Plain C, a byte at a time, for any processor and either byte order. */
#include "kernel.h"

#define TARGET

typedef uint8_t vec;
typedef struct { vec val[2]; } halves;
typedef struct { uint8_t image[256]; } map;

static inline vec load(const uint8_t *p) { return *p; }
static inline void store(uint8_t *p, vec v) { *p = v; }
static inline vec sum(vec a, vec b) { return a ^ b; }
static inline halves split(const uint8_t *p) { return (halves){{p[0], p[1]}}; }
static inline halves join(vec low, vec high) { return (halves){{low, high}}; }
static inline vec apply(const map *m, vec v) { return m->image[v]; }

static inline map prepare(const struct byte_map *m)
{
    map whole;
    for (int high = 0; high < 16; high++)
        for (int low = 0; low < 16; low++)
            whole.image[16 * high + low] = m->high[high] ^ m->low[low];
    return whole;
}

#include "loops.h"

static bool supported(void) { return true; }

const struct path portable_path = {"portable", supported, add_plain, multiply8, multiply16};
