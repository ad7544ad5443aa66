/* The 32-byte vectors that the AVX2 and GFNI paths share. */
#include <immintrin.h>

typedef __m256i vec;
typedef struct { vec val[2]; } halves;

TARGET static inline vec load(const uint8_t *p) { return _mm256_loadu_si256((const vec *)p); }
TARGET static inline void store(uint8_t *p, vec v) { _mm256_storeu_si256((vec *)p, v); }
TARGET static inline vec sum(vec a, vec b) { return _mm256_xor_si256(a, b); }

/* Packing and unpacking both work within 16-byte lanes, so join undoes the order split leaves. */
TARGET static inline halves split(const uint8_t *p)
{
    vec a = load(p), b = load(p + sizeof(vec)), low = _mm256_set1_epi16(0xFF);
    return (halves){{_mm256_packus_epi16(_mm256_and_si256(a, low), _mm256_and_si256(b, low)),
                     _mm256_packus_epi16(_mm256_srli_epi16(a, 8), _mm256_srli_epi16(b, 8))}};
}

TARGET static inline halves join(vec low, vec high)
{
    return (halves){{_mm256_unpacklo_epi8(low, high), _mm256_unpackhi_epi8(low, high)}};
}
