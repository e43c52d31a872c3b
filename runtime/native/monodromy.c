/* The loop of `monodromy` in stability/monodromy.py, after lanes.c. The kernel is the map over one
 * step, of STATES by STATES. */

typedef double Maps[STATES][STATES][LANES];

static void integrate(const double *inputs, int count, const double *table, int steps, Maps whole)
{
    Maps step, next;
    apply(inputs, count, table, whole[0]);
    while (--steps) {
        apply(inputs, count, table += WIDTH - OWN, step[0]);
        for (int i = 0; i < STATES; i++)
            for (int k = 0; k < STATES; k++) {
                double sum[LANES] = {0};
                for (int j = 0; j < STATES; j++)
                    EACH_LANE sum[lane] += step[i][j][lane] * whole[j][k][lane];
                EACH_LANE next[i][k][lane] = sum[lane];
            }
        memcpy(whole, next, sizeof next);
    }
}

static double trace(const double *map, int power)
{
    double sum = 0;
    for (int i = 0; i < STATES; i++)
        for (int j = 0; j < STATES; j++)
            sum += map[i * STATES + j] * (power == 1 ? i == j : map[j * STATES + i] / 4);
    return sum;
}

static int agree(const double *coarse, const double *fine, int power, double tolerance)
{
    return fabs(trace(coarse, power) - trace(fine, power)) <= tolerance * (2 + fabs(trace(fine, power)));
}

/* Double the steps from `fewest` to `most`. The table has the lines of one after those of the other. */
EXPORT void refine(
    const double *inputs, const double *tables, const double *needed, const double *tolerance,
    double *result, char *pending, int points, int fewest, int most)
{
    int count = (points + LANES - 1) / LANES * LANES;
    for (int first = 0; first < points; first += LANES)
        for (int steps = fewest; steps <= most; steps *= 2) {
            Maps maps;
            int found = 0;
            for (int point = first; point < first + LANES && point < points; point++) {
                if (!(pending[point] && needed[point] <= steps))
                    continue;
                if (!found++)
                    integrate(inputs + first, count, tables + (steps - fewest) * (WIDTH - OWN), steps, maps);
                double fine[SIZE], *coarse = result + (size_t)point * SIZE;
                for (int k = 0; k < SIZE; k++)
                    fine[k] = maps[k / STATES][k % STATES][point - first];
                pending[point] = !(agree(coarse, fine, 1, *tolerance) && agree(coarse, fine, 2, *tolerance));
                memcpy(coarse, fine, sizeof fine);
            }
        }
}
