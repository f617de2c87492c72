/* The Mackey-Glass equation for deSolve's dede. */
#include <R.h>
#include <R_ext/Rdynload.h>

static double parameters[2]; /* production, delay */
static void (*lagvalue)(double, int *, int, double *);

void initialise(void (*receive)(int *, double *)) {
  int count = 2;
  receive(&count, parameters);
  lagvalue = (void (*)(double, int *, int, double *))R_GetCCallable("deSolve", "lagvalue");
}

void slope(int *states, double *t, double *y, double *dy, double *out, int *flags) {
  double past = 0.5;
  int first = 0;
  if (*t > parameters[1]) lagvalue(*t - parameters[1], &first, 1, &past);
  double fifth = past * past * past * past * past;
  dy[0] = parameters[0] * past / (1 + fifth * fifth) - 0.1 * y[0];
}
