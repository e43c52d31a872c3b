/* A kernel f on LANES points at once, each with the same line of a table.
 *
 * A point holds the first OWN of the WIDTH inputs, and the line the others. The kernel is inlined
 * in the loop over the points, so that the compiler can put them in one register. `inputs` has a
 * row for each input, of `count` points, which is a multiple of LANES.
 */

#define UNROLLED _Pragma("GCC unroll 65534")
#define EACH_LANE for (size_t lane = 0; lane < LANES; lane++)

static __attribute__((flatten, noinline)) void apply(
    const double *restrict inputs, size_t count, const double *restrict line,
    double block[restrict SIZE][LANES])
{
    EACH_LANE {
        double in[WIDTH], values[SIZE];
        UNROLLED for (size_t k = 0; k < WIDTH; k++)
            in[k] = k < OWN ? inputs[k * count + lane] : line[k - OWN];
        APPLY(f, in, values);
        UNROLLED for (size_t k = 0; k < SIZE; k++)
            block[k][lane] = values[k];
    }
}

/* Every point with every line, as `Batched.outer` in system/functions.py. */
EXPORT void outer(const double *inputs, const double *table, double *out, int count, int lines)
{
    double block[SIZE][LANES];
    for (size_t line = 0; line < (size_t)lines; line++, table += WIDTH - OWN)
        for (size_t first = 0; first < (size_t)count; first += LANES) {
            apply(inputs + first, count, table, block);
            for (size_t k = 0; k < SIZE; k++)
                memcpy(out + (k * lines + line) * count + first, block[k], sizeof block[k]);
        }
}
