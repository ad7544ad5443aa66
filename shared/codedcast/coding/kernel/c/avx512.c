/* AVX-512BW: a byte shuffle looks up 64 nibbles at once. */
#include "kernel.h"
#ifdef KERNEL_X86
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f,avx512bw")))

typedef __m512i vec;
typedef struct { vec val[2]; } halves;
typedef struct { vec low, high; } map;

TARGET static inline vec load(const uint8_t *p) { return _mm512_loadu_si512(p); }
TARGET static inline void store(uint8_t *p, vec v) { _mm512_storeu_si512(p, v); }
TARGET static inline vec sum(vec a, vec b) { return _mm512_xor_si512(a, b); }

/* Packing and unpacking both work within 16-byte lanes, so join undoes the order split leaves. */
TARGET static inline halves split(const uint8_t *p)
{
    vec a = load(p), b = load(p + sizeof(vec)), low = _mm512_set1_epi16(0xFF);
    return (halves){{_mm512_packus_epi16(_mm512_and_si512(a, low), _mm512_and_si512(b, low)),
                     _mm512_packus_epi16(_mm512_srli_epi16(a, 8), _mm512_srli_epi16(b, 8))}};
}

TARGET static inline halves join(vec low, vec high)
{
    return (halves){{_mm512_unpacklo_epi8(low, high), _mm512_unpackhi_epi8(low, high)}};
}

TARGET static inline map prepare(const struct byte_map *m)
{
    return (map){_mm512_broadcast_i32x4(_mm_loadu_si128((const __m128i *)m->low)),
                 _mm512_broadcast_i32x4(_mm_loadu_si128((const __m128i *)m->high))};
}

TARGET static inline vec apply(const map *m, vec v)
{
    vec nibble = _mm512_set1_epi8(15);
    return sum(_mm512_shuffle_epi8(m->low, _mm512_and_si512(v, nibble)),
               _mm512_shuffle_epi8(m->high, _mm512_and_si512(_mm512_srli_epi16(v, 4), nibble)));
}

#include "loops.h"

static bool supported(void) { return __builtin_cpu_supports("avx512bw"); }

const struct path avx512_path = {"avx512", supported, add_plain, multiply8, multiply16};
#endif
