/* Runs steps on one path without Python, so that it can be built for an emulator.
 *
 *   driver PATH BITS STEPS DST SRC    takes three files, and prints DST as the steps leave it
 *
 * Each step runs on allocations that end where it does, so a sanitizer sees any overrun. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

static void *read_file(const char *name, size_t *size)
{
    FILE *file = fopen(name, "rb");
    fseek(file, 0, SEEK_END);
    *size = (size_t)ftell(file);
    rewind(file);
    void *data = malloc(*size);
    if (fread(data, 1, *size, file) != *size)
        abort();
    fclose(file);
    return data;
}

int main(int argc, char **argv)
{
    const struct path *found[MAX_PATHS], *path = NULL;
    for (size_t i = find_paths(found); argc == 6 && i--;)
        if (strcmp(found[i]->name, argv[1]) == 0)
            path = found[i];
    if (!path) {
        fputs("no such path runs here\n", stderr);
        return 1;
    }
    size_t steps_size, dst_size, src_size;
    int64_t(*steps)[7] = read_file(argv[3], &steps_size);
    uint8_t *dst = read_file(argv[4], &dst_size), *src = read_file(argv[5], &src_size);
    for (size_t i = 0; i < steps_size / sizeof *steps; i++) {
        size_t to = steps[i][2], from = steps[i][4], length = steps[i][5];
        uint8_t *out = malloc(to % 64 + length), *in = malloc(from % 64 + length);
        memcpy(out + to % 64, dst + to, length);
        memcpy(in + from % 64, src + from, length);
        run_step(path, atoi(argv[2]),
                 &(struct step){out + to % 64, in + from % 64, length, steps[i][6], steps[i][0]});
        memcpy(dst + to, out + to % 64, length);
        free(out), free(in);
    }
    fwrite(dst, 1, dst_size, stdout);
    free(steps), free(dst), free(src);
    return 0;
}
