/* Loops over a kernel f, from WIDTH numbers to SIZE. See system/functions.py. */

static __attribute__((noinline, nonnull)) void apply(const double *restrict in, double *restrict out)
{
    APPLY(f, in, out);
}

EXPORT void batch(const double *in, double *out, int count)
{
    for (size_t i = 0; i < (size_t)count; i++)
        apply(in + i * WIDTH, out + i * SIZE);
}

/* Each of the rows, which hold the first `own` inputs, with each line of a table of the others. */
EXPORT void outer(const double *rows, const double *table, double *out, int count, int lines, int own)
{
    double in[WIDTH], values[SIZE];
    for (size_t line = 0; line < (size_t)lines; line++) {
        memcpy(in + own, table + line * (WIDTH - own), (WIDTH - own) * sizeof(double));
        for (size_t i = 0; i < (size_t)count; i++) {
            memcpy(in, rows + i * own, own * sizeof(double));
            apply(in, values);
            for (size_t k = 0; k < SIZE; k++)
                out[(k * lines + line) * count + i] = values[k];
        }
    }
}
