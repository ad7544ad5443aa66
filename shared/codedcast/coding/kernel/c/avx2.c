/* AVX2: a byte shuffle looks up 32 nibbles at once. */
#include "kernel.h"
#ifdef KERNEL_X86

#define TARGET __attribute__((target("avx2")))
#include "vector256.h"

typedef struct { vec low, high; } map;

TARGET static inline map prepare(const struct byte_map *m)
{
    return (map){_mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)m->low)),
                 _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)m->high))};
}

TARGET static inline vec apply(const map *m, vec v)
{
    vec nibble = _mm256_set1_epi8(15);
    return sum(_mm256_shuffle_epi8(m->low, _mm256_and_si256(v, nibble)),
               _mm256_shuffle_epi8(m->high, _mm256_and_si256(_mm256_srli_epi16(v, 4), nibble)));
}

#include "loops.h"

static bool supported(void) { return __builtin_cpu_supports("avx2"); }

const struct path avx2_path = {"avx2", supported, add_plain, multiply8, multiply16};
#endif
