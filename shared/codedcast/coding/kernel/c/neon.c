/* NEON on 64-bit ARM: a table look-up takes 16 nibbles at once. */
#include "kernel.h"
#ifdef KERNEL_NEON
#include <arm_neon.h>

#define TARGET

typedef uint8x16_t vec;
typedef uint8x16x2_t halves;
typedef struct { vec low, high; } map;

static inline vec load(const uint8_t *p) { return vld1q_u8(p); }
static inline void store(uint8_t *p, vec v) { vst1q_u8(p, v); }
static inline vec sum(vec a, vec b) { return veorq_u8(a, b); }
static inline halves split(const uint8_t *p) { return vld2q_u8(p); }
static inline halves join(vec low, vec high) { return vzipq_u8(low, high); }
static inline map prepare(const struct byte_map *m) { return (map){load(m->low), load(m->high)}; }

static inline vec apply(const map *m, vec v)
{
    return sum(vqtbl1q_u8(m->low, vandq_u8(v, vdupq_n_u8(15))),
               vqtbl1q_u8(m->high, vshrq_n_u8(v, 4)));
}

#include "loops.h"

static bool supported(void) { return true; }

const struct path neon_path = {"neon", supported, add_plain, multiply8, multiply16};
#endif
