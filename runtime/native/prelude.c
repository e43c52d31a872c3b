/* What stands before CasADi's kernels in every library. */
#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

/* Private kernels are inlined into the loops, and CasADi's unused entry points are dropped. */
#define CASADI_SYMBOL_EXPORT static

/* As the C library's, which ignore NaN too, without the cost of a call. */
static inline double larger(double a, double b) { return b != b ? a : a > b ? a : b; }
static inline double smaller(double a, double b) { return b != b ? a : a < b ? a : b; }
#define fmax larger
#define fmin smaller

#define APPLY(kernel, from, to)       \
    do {                              \
        const double *arg[] = {from}; \
        double *res[] = {to};         \
        kernel(arg, res, 0, 0, 0);    \
    } while (0)
