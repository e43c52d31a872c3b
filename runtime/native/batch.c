/* A loop over a kernel f, from WIDTH numbers to SIZE. See system/functions.py. */

static __attribute__((noinline, nonnull)) void apply(const double *restrict in, double *restrict out)
{
    APPLY(f, in, out);
}

EXPORT void batch(const double *in, double *out, int count)
{
    for (size_t i = 0; i < (size_t)count; i++)
        apply(in + i * WIDTH, out + i * SIZE);
}
