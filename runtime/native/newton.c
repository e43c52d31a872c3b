/* The loops of continuation/fused.py, around the kernels of continuation/kernels.py.
 *
 * A point's state is one row of ROW numbers. The other macros are places in that row, and M is
 * the number of unknowns.
 */

#define KERNEL static __attribute__((noinline, nonnull)) void
KERNEL run_prepare(const double *restrict row, double *restrict out) { APPLY(prepare, row, out); }
KERNEL run_judge(const double *restrict row, double *restrict out) { APPLY(judge, row, out); }
KERNEL run_decide(const double *restrict row, double *restrict out) { APPLY(decide, row, out); }

/* Rows are padded to whole vector registers. */
typedef double Quad __attribute__((vector_size(4 * sizeof(double))));
#define QUADS(count) (((count) + 3) / 4)
#define AT(i, j) a[(i) * width + (j) / 4][(j) % 4]

/* Gauss-Jordan elimination with partial pivoting on [A | B], of M rows. X = A\B takes B's place.
 * A singular A gives numbers that are not finite. */
static inline __attribute__((always_inline)) void eliminate(Quad *a, const int width)
{
    for (int k = 0; k < M; k++) {
        int best = k;
        double largest = 0;
        for (int i = k; i < M; i++) {
            double size = fabs(AT(i, k));
            best = size > largest ? i : best;
            largest = size > largest ? size : largest;
        }
        Quad pivot[QUADS(2 * M + 2)];
        double inverse = 1 / AT(best, k);
        for (int j = 0; j < width; j++) {
            pivot[j] = a[best * width + j] * inverse;
            a[best * width + j] = a[k * width + j];
        }
        /* For short rows, a loop of fixed length is faster than skipping the zeros. */
        for (int i = 0; i < M; i++) {
            double factor = AT(i, k);
            _Pragma("GCC unroll 5") for (int j = M < 12 ? 0 : k / 4; j < width; j++)
                a[i * width + j] -= factor * pivot[j];
        }
        memcpy(a + k * width, pivot, width * sizeof(Quad));
    }
}

/* What `prepare` gives. */
typedef struct {
    double scale[M], error, weight[M], system[M][M + 2];
} Prepared;

/* `at` is left with the last iteration's. */
static void newton(double *row, int iterations, Prepared *at)
{
    Quad system[M][QUADS(M + 2)] = {0};
    double judged[JUDGED];
    while (iterations-- && !row[STATUS]) {
        run_prepare(row, (double *)at);
        memcpy(row + SCALE, at, (M + 1) * sizeof(double));
        for (int i = 0; i < M; i++)
            memcpy(system[i], at->system[i], sizeof at->system[i]);
        eliminate((Quad *)system, QUADS(M + 2));
        for (int i = 0; i < M; i++)
            memcpy(row + SOLUTION + 2 * i, (double *)system[i] + M, 2 * sizeof(double));
        run_judge(row, judged);
        memcpy(row + Y, judged, sizeof judged);
    }
}

EXPORT void correct(double *rows, int count, int iterations)
{
    Prepared at;
    for (size_t i = 0; i < (size_t)count; i++)
        newton(rows + i * ROW, iterations, &at);
}

/* The Jacobian in the scale `size`, bordered by a heading. As `_ends` in continuation/arclength.py. */
static void border(const Prepared *at, const double *heading, const double *size, double out[M][M])
{
    double ratio[M], length = 0;
    for (int j = 0; j < M; j++) {
        ratio[j] = size[j] / at->scale[j];
        out[M - 1][j] = heading[j] / size[j];
        length += out[M - 1][j] * out[M - 1][j];
    }
    for (int i = 0; i < M; i++) {
        double factor = 1 / (i < M - 1 ? at->weight[i] : sqrt(length));
        for (int j = 0; j < M; j++)
            out[i][j] = factor * (i < M - 1 ? at->system[i][j] * ratio[j] : out[i][j]);
    }
}

/* As `settled` in continuation/reversals.py. */
static int settled(double before[M][M], double after[M][M])
{
    Quad system[M][QUADS(2 * M)] = {0};
    double power[M][M], square[M][M];
    for (int i = 0; i < M; i++) {
        double size = 0, row[2 * M];
        for (int j = 0; j < M; j++)
            size = fmax(size, fabs(before[i][j]));
        for (int j = 0; j < M; j++) {
            row[j] = (after[i][j] + before[i][j]) * (1 / size);
            row[M + j] = (after[i][j] - before[i][j]) * (1 / size);
        }
        memcpy(system[i], row, sizeof row);
    }
    eliminate((Quad *)system, QUADS(2 * M));
    for (int i = 0; i < M; i++)
        memcpy(power[i], (double *)system[i] + M, sizeof power[i]);
    for (int done = 0;; done++) {
        double norm = 0;
        for (int i = 0; i < M; i++)
            for (int j = 0; j < M; j++)
                norm += power[i][j] * power[i][j];
        if (norm < 1 || done == SQUARINGS)
            return norm < 1;
        memset(square, 0, sizeof square);
        for (int i = 0; i < M; i++)
            for (int k = 0; k < M; k++)
                for (int j = 0; j < M; j++)
                    square[i][j] += power[i][k] * power[k][j];
        memcpy(power, square, sizeof power);
    }
}

/* Take up to `most` steps, list them in `steps`, and return their number.
 * A row and a step both begin with a point, its heading and its size. */
EXPORT int stride(double *row, double *steps, char *proven, int most, int iterations)
{
    double decided[DECIDED], start[ROW], before[M][M], after[M][M];
    Prepared at;
    memcpy(start, row, sizeof start);
    memcpy(start + Y, row, M * sizeof(double));
    run_prepare(start, (double *)&at);
    border(&at, row + M, row + 2 * M, before);
    const double *previous = start;
    int count = 0;
    while (count < most && !row[PAUSED]) {
        newton(row, iterations, &at);
        run_decide(row, decided);
        memcpy(row, decided, sizeof decided);
        if (!row[ACCEPTED])
            continue;
        border(&at, row + M, previous + 2 * M, after);
        proven[count] = settled(before, after);
        border(&at, row + M, row + 2 * M, before);
        previous = memcpy(steps + STEP * count++, row, STEP * sizeof(double));
    }
    return count;
}
