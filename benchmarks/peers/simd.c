/* The benchmark's workload as a hand-vectorised RK4 loop: the practical limit on a CPU. */
#include <math.h>
#include <string.h>

enum { LANES = 32, DAYS = 364, LAG = 14, STATES = 7 };
enum { S, L, P, I, R, FROM_S, TO_R }; /* the last two total the flows into isolation */
typedef double Row[LANES];

double pool_size = 8; /* a variable, so that the power is not unrolled: real sizes are not whole */

static inline void slope(const Row *restrict y, const Row *restrict back, const double *beta,
                         const double *tests, Row *restrict dy) {
#pragma omp simd
  for (int j = 0; j < LANES; j++) {
    double s = y[S][j] + back[0][j], r = y[R][j] + back[1][j];
    double infected = y[L][j] + y[P][j] + y[I][j], per_active = 1 / (s + r + infected);
    double healthy = 1 - infected * per_active, clean = pow(healthy, pool_size - 1);
    double screened = tests[j] * per_active / (1 / pool_size + 0.9 - 0.88 * clean * healthy);
    screened = screened < 1 ? screened : 1;
    double found = 0.81 * screened, wrong = 0.02 * (0.9 - 0.88 * clean) * screened;
    double incidence = beta[j] * s * (y[P][j] + y[I][j]) * per_active;
    dy[S][j] = -incidence - wrong * s;
    dy[L][j] = incidence - (1 / 2.5 + found) * y[L][j];
    dy[P][j] = y[L][j] / 2.5 - (1 / 3.0 + found) * y[P][j];
    dy[I][j] = y[P][j] / 3 - (1 / 4.0 + found) * y[I][j];
    dy[R][j] = y[I][j] / 4 - wrong * r;
    dy[FROM_S][j] = wrong * s;
    dy[TO_R][j] = wrong * r + found * infected;
  }
}

static inline void step_to(Row *restrict out, const Row *restrict y, const Row *restrict k, double h) {
  for (int n = 0; n < FROM_S; n++)
    for (int j = 0; j < LANES; j++) out[n][j] = y[n][j] + h * k[n][j];
}

/* `runs` is a multiple of LANES, and `tests` a share of the population a day. */
void attack_rates(long runs, const double *r0, const double *tests, double *result) {
#pragma omp parallel for schedule(static)
  for (long first = 0; first < runs; first += LANES) {
    Row y[STATES] = {0}, stage[STATES], k[4][STATES], beta;
    Row ring[2 * LAG + 2][2] = {0};
    enum { RING = 2 * LAG + 2 };
    for (int j = 0; j < LANES; j++) beta[j] = r0[first + j] / 7, y[L][j] = 1e-4, y[S][j] = 1 - 1e-4;
    for (int day = 0; day < DAYS; day++) {
      int then = 2 * day + 2; /* in half days, one lag ago, modulo the ring */
      slope(y, ring[then % RING], beta, tests + first, k[0]);
      step_to(stage, y, k[0], 0.5);
      slope(stage, ring[(then + 1) % RING], beta, tests + first, k[1]);
      step_to(stage, y, k[1], 0.5);
      slope(stage, ring[(then + 1) % RING], beta, tests + first, k[2]);
      step_to(stage, y, k[2], 1);
      slope(stage, ring[(then + 2) % RING], beta, tests + first, k[3]);
      for (int n = 0; n < STATES; n++)
        for (int j = 0; j < LANES; j++) {
          double rise = (k[0][n][j] + 2 * (k[1][n][j] + k[2][n][j]) + k[3][n][j]) / 6;
          stage[n][j] = y[n][j] + rise / 2 + (k[0][n][j] - k[3][n][j]) / 8;
          y[n][j] += rise;
        }
      memcpy(ring[(2 * day + 1) % RING], stage[FROM_S], 2 * sizeof(Row));
      memcpy(ring[(2 * day + 2) % RING], y[FROM_S], 2 * sizeof(Row));
    }
    for (int j = 0; j < LANES; j++) result[first + j] = 1 - 1e-4 - y[S][j] - y[FROM_S][j];
  }
}
