/* The loops of continuation/fused.py, around the kernels of continuation/kernels.py.
 *
 * A point's state is one row of ROW numbers. The other macros are places in that row, and M is
 * the number of unknowns.
 */

#define KERNEL static __attribute__((noinline, nonnull)) void
KERNEL run_prepare(const double *restrict row, double *restrict out) { APPLY(prepare, row, out); }
KERNEL run_judge(const double *restrict row, double *restrict out) { APPLY(judge, row, out); }
KERNEL run_decide(const double *restrict row, double *restrict out) { APPLY(decide, row, out); }

/* Gaussian elimination with partial pivoting on [A | B], of M rows. X = A\B takes B's place.
 * A singular A gives numbers that are not finite. */
static inline __attribute__((always_inline)) void eliminate(double *a, const int width)
{
    for (int k = 0; k < M; k++) {
        int best = k;
        for (int i = k + 1; i < M; i++)
            if (fabs(a[i * width + k]) > fabs(a[best * width + k]))
                best = i;
        double *pivot = a + k * width, *other = a + best * width, inverse = 1 / other[k];
        for (int j = k; j < width; j++) {
            double entry = other[j];
            other[j] = pivot[j];
            pivot[j] = entry * inverse;
        }
        for (int i = k + 1; i < M; i++) {
            double *row = a + i * width, factor = row[k];
            for (int j = k + 1; j < width; j++)
                row[j] -= factor * pivot[j];
        }
    }
    for (int k = M - 1; k > 0; k--)
        for (int i = 0; i < k; i++) {
            double factor = a[i * width + k];
            for (int j = M; j < width; j++)
                a[i * width + j] -= factor * a[k * width + j];
        }
}

static void newton(double *row, int iterations)
{
    double prepared[M + 1 + M * (M + 2)], *system = prepared + M + 1, judged[JUDGED];
    while (iterations-- && !row[STATUS]) {
        run_prepare(row, prepared);
        memcpy(row + SCALE, prepared, (M + 1) * sizeof(double));
        eliminate(system, M + 2);
        for (int i = 0; i < M; i++)
            memcpy(row + SOLUTION + 2 * i, system + i * (M + 2) + M, 2 * sizeof(double));
        run_judge(row, judged);
        memcpy(row + Y, judged, sizeof judged);
    }
}

EXPORT void correct(double *rows, int count, int iterations)
{
    for (size_t i = 0; i < (size_t)count; i++)
        newton(rows + i * ROW, iterations);
}

/* Take up to `most` steps, list them in `steps`, and return their number. */
EXPORT int stride(double *row, double *steps, int most, int iterations)
{
    double decided[DECIDED];
    int count = 0;
    while (count < most && !row[PAUSED]) {
        newton(row, iterations);
        run_decide(row, decided);
        memcpy(row, decided, sizeof decided);
        if (row[ACCEPTED])
            memcpy(steps + STEP * count++, row, STEP * sizeof(double));
    }
    return count;
}

/* As `settled` in continuation/reversals.py, for pairs of M by M matrices. */
EXPORT void settled(const double *before, const double *after, char *out, int count, int squarings)
{
    double system[M][2 * M], power[M][M], square[M][M];
    for (int pair = 0; pair < count; pair++, before += M * M, after += M * M) {
        for (int i = 0; i < M; i++) {
            double size = 0;
            for (int j = 0; j < M; j++)
                size = fmax(size, fabs(before[i * M + j]));
            for (int j = 0; j < M; j++) {
                system[i][j] = (after[i * M + j] + before[i * M + j]) * (1 / size);
                system[i][M + j] = (after[i * M + j] - before[i * M + j]) * (1 / size);
            }
        }
        eliminate((double *)system, 2 * M);
        for (int i = 0; i < M; i++)
            memcpy(power[i], system[i] + M, sizeof power[i]);
        for (int done = 0;; done++) {
            double norm = 0;
            for (int i = 0; i < M; i++)
                for (int j = 0; j < M; j++)
                    norm += power[i][j] * power[i][j];
            if ((out[pair] = norm < 1) || done == squarings)
                break;
            memset(square, 0, sizeof square);
            for (int i = 0; i < M; i++)
                for (int k = 0; k < M; k++)
                    for (int j = 0; j < M; j++)
                        square[i][j] += power[i][k] * power[k][j];
            memcpy(power, square, sizeof power);
        }
    }
}
