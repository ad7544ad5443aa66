/* GFNI: one instruction applies a byte map. Its own product is for another polynomial. */
#include "kernel.h"
#ifdef KERNEL_X86

#define TARGET __attribute__((target("avx2,gfni")))
#include "vector256.h"

typedef vec map;

TARGET static inline map prepare(const struct byte_map *m)
{
    return _mm256_set1_epi64x((long long)m->matrix);
}

TARGET static inline vec apply(const map *m, vec v)
{
    return _mm256_gf2p8affine_epi64_epi8(v, *m, 0);
}

#include "loops.h"

static bool supported(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("gfni");
}

const struct path gfni_path = {"gfni", supported, add_plain, multiply8, multiply16};
#endif
