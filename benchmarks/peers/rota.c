/* A daily rota with viral loads and a day's wait, for deSolve's ode with an event each morning.
   People are removed only at those instants, so it needs no delay solver, which favours deSolve.
   The states are the free of each cohort, those who await a result, and the infections. */
#include <R.h>
#include <string.h>

enum { COHORTS = 7, STAGES = 19, TERMS = 20, STAY = 10, MOVES = 18 };
enum { WAITING = COHORTS * STAGES, INFECTIONS = WAITING + STAGES };
static const double knee = 0.3;
static struct {
  double transmission, tests;
  double moves[MOVES][3]; /* from, to, rate */
  double infectiousness[STAGES], detectability[STAGES], over_isolation[STAGES][STAGES];
  double series[2 + STAGES][TERMS]; /* false positives, tests a person, each stage's sensitivity */
} given;
static double isolated[STAY][STAGES], active;

void initialise(void (*receive)(int *, double *)) {
  int count = sizeof given / sizeof(double);
  receive(&count, (double *)&given);
  memset(isolated, 0, sizeof isolated);
  active = 1;
}

void slope(int *states, double *day, double *y, double *dy, double *out, int *flags) {
  double force = 0;
  memset(dy, 0, *states * sizeof *dy);
  for (int first = 0; first <= WAITING; first += STAGES)
    for (int i = 0; i < STAGES; i++) force += given.infectiousness[i] * y[first + i];
  force *= given.transmission / active;
  for (int move = 0; move < MOVES; move++) {
    int from = given.moves[move][0], to = given.moves[move][1];
    for (int first = 0; first <= WAITING; first += STAGES) {
      double flow = given.moves[move][2] * y[first + from];
      dy[first + from] -= flow, dy[first + to] += flow;
    }
  }
  for (int first = 0; first < WAITING; first += STAGES) {
    double incidence = force * y[first];
    dy[first] -= incidence, dy[first + 1] += incidence, dy[INFECTIONS] += incidence;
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

void morning(int *states, double *time, double *y) {
  int day = *time + 0.5;
  double *slot = isolated[day % STAY], *waiting = y + WAITING, *cohort = y + day % COHORTS * STAGES;
  if (day > STAY) {
    double *home = y + (day - STAY - 1) % COHORTS * STAGES;
    for (int i = 0; i < STAGES; i++)
      for (int j = 0; j <= i; j++) home[i] += given.over_isolation[i][j] * slot[j];
  }
  double people = 0, detectable = 0;
  for (int i = 0; i < STAGES; i++) {
    active += slot[i] - waiting[i], slot[i] = waiting[i];
    people += cohort[i], detectable += given.detectability[i] * cohort[i];
  }
  double prevalence = detectable / people, x = 2 * prevalence * (1 + knee) / (prevalence + knee) - 1;
  double screened = given.tests / people / chebyshev(given.series[1], x), wrong = chebyshev(given.series[0], x);
  screened = screened < 1 ? screened : 1;
  for (int i = 0; i < STAGES; i++) {
    double share = given.detectability[i], caught = share ? chebyshev(given.series[2 + i], x) : 0;
    waiting[i] = screened * (wrong + share * (caught - wrong)) * cohort[i];
    cohort[i] -= waiting[i];
  }
}
