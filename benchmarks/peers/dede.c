/* The benchmark's workload for deSolve's dede. The last two states total the flows into isolation. */
#include <R.h>
#include <R_ext/Rdynload.h>
#include <math.h>

static double parameters[3]; /* transmission rate, tests a day per person, pool size */
static void (*lagvalue)(double, int *, int, double *);

void initialise(void (*receive)(int *, double *)) {
  int count = 3;
  receive(&count, parameters);
  lagvalue = (void (*)(double, int *, int, double *))R_GetCCallable("deSolve", "lagvalue");
}

void slope(int *states, double *day, double *y, double *dy, double *out, int *flags) {
  double back[2] = {0, 0}, size = parameters[2];
  int totals[2] = {5, 6};
  if (*day > 14) lagvalue(*day - 14, totals, 2, back);
  double s = y[0] + back[0], r = y[4] + back[1], infected = y[1] + y[2] + y[3];
  double active = s + r + infected, healthy = 1 - infected / active, clean = pow(healthy, size - 1);
  double screened = fmin(parameters[1] / active / (1 / size + 0.9 - 0.88 * clean * healthy), 1);
  double found = 0.81 * screened, wrong = 0.02 * (0.9 - 0.88 * clean) * screened;
  double incidence = parameters[0] * s * (y[2] + y[3]) / active;
  dy[0] = -incidence - wrong * s;
  dy[1] = incidence - (1 / 2.5 + found) * y[1];
  dy[2] = y[1] / 2.5 - (1 / 3.0 + found) * y[2];
  dy[3] = y[2] / 3 - (1 / 4.0 + found) * y[3];
  dy[4] = y[3] / 4 - wrong * r;
  dy[5] = wrong * s;
  dy[6] = wrong * r + found * infected;
}
