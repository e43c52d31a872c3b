/* As `determinant_signs` in system/linear.py, for matrices of M by M. */

/* Entry (k, i, j) is at k·strides[0] + i·strides[1] + j·strides[2], counted in bytes. */
EXPORT void signs(const char *matrices, const ptrdiff_t *strides, double *out, int count)
{
    for (ptrdiff_t k = 0; k < count; k++) {
        double a[M][M], row[M], sign = 1;
        for (int i = 0; i < M; i++)
            for (int j = 0; j < M; j++)
                a[i][j] = *(const double *)(matrices + k * strides[0] + i * strides[1] + j * strides[2]);
        for (int step = 0; step < M && sign; step++) {
            int best = step;
            for (int i = step + 1; i < M; i++)
                best = fabs(a[i][step]) > fabs(a[best][step]) ? i : best;
            memcpy(row, a[best], sizeof row);
            memmove(a[best], a[step], sizeof row);
            sign *= ((row[step] > 0) - (row[step] < 0)) * (best == step ? 1 : -1);
            for (int i = step + 1; i < M; i++) {
                double factor = a[i][step] / row[step];
                for (int j = 0; j < M; j++)
                    a[i][j] -= factor * row[j];
            }
        }
        out[k] = sign;
    }
}
