/* The model of realistic.c as a hand-vectorised RK4 loop: the practical limit on a CPU. What the
   course makes of the past is worked out once, as it is stored, and not at each stage. */
#include <string.h>

enum { LANES = 32, DAYS = 364, WAIT = 1, STAY = 14, STAGES = 5, TERMS = 20 };
enum { S, L, P, I, R, FOUND, INFECTIONS = 2 * STAGES, STATES };
enum { SHORT_RING = 2 * WAIT + 2, LONG_RING = 2 * (WAIT + STAY) + 2 };
typedef double Row[LANES];
static const double knee = 0.3, leaving[STAGES] = {0, 1 / 2.5, 1 / 3.0, 0.25, 0};

/* The assay's three terms as polynomials, and the course over the wait and over both delays. */
typedef struct {
  double powers[3][TERMS], told[STAGES][STAGES], back[STAGES][STAGES];
} Given;

static inline double horner(const double *powers, double x) {
  double sum = powers[TERMS - 1];
#pragma GCC unroll 32
  for (int i = TERMS - 2; i >= 0; i--) sum = sum * x + powers[i];
  return sum;
}

static inline void slope(const Given *restrict given, const Row *restrict y, const Row *restrict told,
                         const Row *restrict back, const double *beta, const double *tests,
                         Row *restrict dy) {
#pragma omp simd
  for (int j = 0; j < LANES; j++) {
#define FREE(i) (y[i][j] + back[i][j])
#define AT_LARGE(i) (FREE(i) + y[FOUND + i][j] - told[i][j])
    double spreading = AT_LARGE(P) + AT_LARGE(I), infected = AT_LARGE(L) + spreading;
    double per_active = 1 / (AT_LARGE(S) + AT_LARGE(R) + infected), prevalence = infected * per_active;
    double x = 2 * prevalence * (1 + knee) / (prevalence + knee) - 1;
    double screened = tests[j] * per_active / horner(given->powers[2], x);
    screened = screened < 1 ? screened : 1;
    double caught = screened * horner(given->powers[0], x), wrong = screened * horner(given->powers[1], x);
    double incidence = beta[j] * FREE(S) * spreading * per_active;
#pragma GCC unroll 5
    for (int i = 0; i < STAGES; i++) {
      double found = (i == S || i == R ? wrong : caught) * FREE(i), rate = i > L ? leaving[i - 1] : 0;
      double infecting = i == L ? incidence : i == S ? -incidence : 0;
      dy[i][j] = (i > L ? rate * y[i - 1][j] : 0) - leaving[i] * y[i][j] - found + infecting;
      dy[FOUND + i][j] = (i > L ? rate * y[FOUND + i - 1][j] : 0) - leaving[i] * y[FOUND + i][j] + found;
    }
    dy[INFECTIONS][j] = incidence;
  }
}

static inline void step_to(Row *restrict out, const Row *restrict y, const Row *restrict k, double h) {
  for (int n = 0; n < INFECTIONS; n++)
    for (int j = 0; j < LANES; j++) out[n][j] = y[n][j] + h * k[n][j];
}

static inline void move(Row *restrict out, const double (*matrix)[STAGES], const Row *restrict found) {
  memcpy(out[S], found[S], sizeof(Row));
#pragma GCC unroll 4
  for (int i = L; i < STAGES; i++)
#pragma omp simd
    for (int j = 0; j < LANES; j++) {
      double sum = 0;
#pragma GCC unroll 4
      for (int from = L; from <= i; from++) sum += matrix[i][from] * found[from][j];
      out[i][j] = sum;
    }
}

/* `runs` is a multiple of LANES, and `tests` a share of the population a day. */
void attack_rates(long runs, const double *r0, const double *tests, double *result, const Given *given) {
#pragma omp parallel for schedule(static)
  for (long first = 0; first < runs; first += LANES) {
    Row y[STATES] = {0}, stage[STATES], k[4][STATES], beta;
    Row told[SHORT_RING][STAGES] = {0}, back[LONG_RING][STAGES] = {0};
    for (int j = 0; j < LANES; j++) beta[j] = r0[first + j] / 7, y[L][j] = 1e-4, y[S][j] = 1 - 1e-4;
    for (int day = 0; day < DAYS; day++) {
      for (int s = 0; s < 4; s++) {
        int then = 2 * day + 2 + (s + 1) / 2; /* in half days, one delay ago, modulo either ring */
        if (s) step_to(stage, y, k[s - 1], s < 3 ? 0.5 : 1);
        slope(given, s ? stage : y, told[then % SHORT_RING], back[then % LONG_RING], beta, tests + first, k[s]);
      }
      for (int n = 0; n < STATES; n++)
        for (int j = 0; j < LANES; j++) {
          double rise = (k[0][n][j] + 2 * (k[1][n][j] + k[2][n][j]) + k[3][n][j]) / 6;
          stage[n][j] = y[n][j] + rise / 2 + (k[0][n][j] - k[3][n][j]) / 8;
          y[n][j] += rise;
        }
      for (int half = 1; half <= 2; half++) {
        const Row *found = (half == 1 ? stage : y) + FOUND;
        move(told[(2 * day + half) % SHORT_RING], given->told, found);
        move(back[(2 * day + half) % LONG_RING], given->back, found);
      }
    }
    memcpy(result + first, y[INFECTIONS], sizeof(Row));
  }
}
