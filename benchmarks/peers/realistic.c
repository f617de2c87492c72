/* The benchmark's workload for dede, with a wait, dilution and a course that goes on in isolation.
   The states are S, L, P, I and R less all who came back; the same for all ever found; infections. */
#include <R.h>
#include <R_ext/Rdynload.h>
#include <math.h>

enum { STAGES = 5, TERMS = 20 };
static const double wait = 1, stay = 14, knee = 0.3, leaving[STAGES] = {0, 1 / 2.5, 1 / 3.0, 0.25, 0};
static struct {
  double transmission, tests, series[3][TERMS], told[STAGES][STAGES], back[STAGES][STAGES];
} given;
static void (*lagvalue)(double, int *, int, double *);

void initialise(void (*receive)(int *, double *)) {
  int count = sizeof given / sizeof(double);
  receive(&count, (double *)&given);
  lagvalue = (void (*)(double, int *, int, double *))R_GetCCallable("deSolve", "lagvalue");
}

static void moved(double day, double (*matrix)[STAGES], double *out) {
  double then[STAGES] = {0};
  int found[STAGES] = {5, 6, 7, 8, 9};
  if (day > 0) lagvalue(day, found, STAGES, then);
  for (int i = 0; i < STAGES; i++) {
    out[i] = 0;
    for (int j = 0; j <= i; j++) out[i] += matrix[i][j] * then[j];
  }
}

static double chebyshev(const double *terms, double x) {
  double near = 0, far = 0;
  for (int i = TERMS - 1; i > 0; i--) {
    double next = terms[i] + 2 * x * near - far;
    far = near, near = next;
  }
  return terms[0] + x * near - far;
}

void slope(int *states, double *day, double *y, double *dy, double *out, int *flags) {
  double told[STAGES], back[STAGES], unflagged[STAGES], at_large[STAGES], active = 0;
  moved(*day - wait, given.told, told);
  moved(*day - wait - stay, given.back, back);
  for (int i = 0; i < STAGES; i++) {
    unflagged[i] = y[i] + back[i];
    active += at_large[i] = unflagged[i] + y[STAGES + i] - told[i];
  }
  double prevalence = (at_large[1] + at_large[2] + at_large[3]) / active;
  double x = 2 * prevalence * (1 + knee) / (prevalence + knee) - 1;
  double screened = fmin(given.tests / active / chebyshev(given.series[2], x), 1);
  double caught = screened * chebyshev(given.series[0], x);
  double wrong = screened * chebyshev(given.series[1], x);
  for (int i = 0; i < STAGES; i++) {
    double found = (leaving[i] ? caught : wrong) * unflagged[i];
    for (int k = i; k < 2 * STAGES; k += STAGES)
      dy[k] = (i ? leaving[i - 1] * y[k - 1] : 0) - leaving[i] * y[k] + (k == i ? -found : found);
  }
  dy[10] = given.transmission * unflagged[0] * (at_large[2] + at_large[3]) / active;
  dy[0] -= dy[10];
  dy[1] += dy[10];
}
