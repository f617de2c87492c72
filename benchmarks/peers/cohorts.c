/* The model in people and flows, by RK4 at a tiny step on which every date lies. Those who wait for
   a result are summed from explicit cohorts. It shares no code, and no formulation, with Poolwise. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { S, L, P, I, R, Q, WL, WP, WI, WR, INFECTIONS, TESTS, DAYS_AWAY, STATES };
enum { TO_S, TO_R, FOUND, FLOWS = FOUND + 3 };

typedef struct {
  double size, latent, presymptomatic, infectious, recovered, isolated, isolated_susceptible, imports;
  double r0, latent_days, presymptomatic_days, infectious_days, symptomatic, detectability;
  double stay, wait, start, end, period, counts_tests, days, per_day;
  double knots, periods, rows, nodes;
} Scenario;

static void course(const Scenario *c, const double *x, double *dx) {
  double onsets = x[1] / c->presymptomatic_days;
  dx[0] = -x[0] / c->latent_days;
  dx[1] = x[0] / c->latent_days - onsets;
  dx[2] = (1 - c->symptomatic) * onsets - x[2] / c->infectious_days;
}

/* One step of the course alone, with `in` joining at each stage if it is given. */
static void carry(const Scenario *c, double *x, double (*in)[FLOWS]) {
  double h = 1 / c->per_day, k[3] = {0}, sum[3] = {0}, y[3];
  for (int s = 0; s < 4; s++) {
    for (int i = 0; i < 3; i++) y[i] = x[i] + (s == 3 ? h : h / 2) * k[i];
    course(c, y, k);
    for (int i = 0; i < 3; i++) k[i] += in ? in[s][FOUND + i] : 0, sum[i] += (s % 3 ? 2 : 1) * k[i];
  }
  for (int i = 0; i < 3; i++) x[i] += h / 6 * sum[i];
}

/* `terms` has a, u and c by row and node, at even steps of the root of the prevalence. The row is
   the period's, or else the first whose threshold is above the prevalence. */
void solve(const Scenario *c, const double *knot_days, const double *factors, const double *capacity,
           const double *thresholds, const double *terms, double *out) {
  long steps = c->days * c->per_day, stay = lround(c->stay * c->per_day);
  long wait = lround(c->wait * c->per_day), ring = stay + wait + 1, nodes = c->nodes;
  double h = 1 / c->per_day, (*flows)[4][FLOWS] = calloc(ring, sizeof *flows), after[3][3] = {{1}, {0, 1}, {0, 0, 1}};
  for (long n = 0; n < wait; n++) for (int i = 0; i < 3; i++) carry(c, after[i], NULL);
  double y[STATES] = {0, c->latent, c->presymptomatic, c->infectious, c->recovered};
  y[stay ? Q : R] += c->isolated, y[Q] += stay ? c->isolated_susceptible : 0;
  y[S] = c->size - y[L] - y[P] - y[I] - y[R] - y[Q];
  double most_infected = y[L] + y[P] + y[I], most_isolated = y[Q];
  for (long n = 0; n < steps; n++) {
    double middle = (n + 0.5) * h, k[STATES] = {0}, sum[STATES] = {0}, x[STATES];
    long period = (middle - c->start) / c->period;
    int running = middle > c->start && middle < c->end && period < c->periods;
    for (int s = 0; s < 4; s++) {
      double dt = s == 3 ? h : s ? h / 2 : 0, t = n * h + dt, factor = c->knots ? factors[0] : 1;
      for (int i = 0; i < STATES; i++) x[i] = y[i] + dt * k[i];
      for (int i = 1; i < c->knots; i++)
        if (t > knot_days[i - 1])
          factor += (factors[i] - factors[i - 1]) * fmin((t - knot_days[i - 1]) / (knot_days[i] - knot_days[i - 1]), 1);
      double active = c->size - x[Q], spreading = x[P] + x[I] + x[WP] + x[WI], rate = 0, auc[3] = {0};
      if (running) {
        double prevalence = fmax((c->detectability * (x[L] + x[WL]) + spreading) / active, 0);
        long row = period;
        while (c->periods == 1 && row < c->rows - 1 && prevalence >= thresholds[row]) row++;
        double at = sqrt(prevalence) * (nodes - 1);
        long first = fmin(fmax(at - 1, 0), nodes - 4);
        double u = at - first, a = u - 1, b = u - 2, d = u - 3;
        double weights[4] = {-a * b * d / 6, u * b * d / 2, -u * a * d / 2, u * a * b / 6};
        for (int j = 0; j < 4; j++)
          for (int i = 0; i < 3; i++) auc[i] += weights[j] * terms[(row * nodes + first + j) * 3 + i];
        rate = fmin(capacity[period] / (c->counts_tests ? auc[2] : 1) / active, 1);
      }
      double *now = flows[n % ring][s], none[FLOWS] = {0};
      double *told = n < wait ? none : flows[(n - wait) % ring][s];
      double *back = n < stay ? none : flows[(n - stay) % ring][s];
      double *freed = n < wait + stay ? none : flows[(n - wait - stay) % ring][s];
      double beta = factor * c->r0 / (c->presymptomatic_days + c->infectious_days);
      double new = x[S] * (beta * spreading / active + c->imports / c->size);
      double ill = c->symptomatic * x[P] / c->presymptomatic_days;
      now[TO_S] = rate * auc[1] * x[S], now[TO_R] = rate * auc[1] * x[R] + ill;
      course(c, x + L, k + L), course(c, x + WL, k + WL);
      k[WR] = -k[WL] - k[WP] - k[WI];
      for (int i = 0; i < 3; i++) now[FOUND + i] = rate * x[L + i] * (i ? auc[0] : auc[1] + c->detectability * (auc[0] - auc[1]));
      double entering = 0, to_s = back[TO_S], to_r = back[TO_R];
      for (int i = 0; i < 3; i++) {
        double leaving = 0;
        for (int j = 0; j < 3; j++) leaving += after[j][i] * told[FOUND + j];
        k[L + i] -= now[FOUND + i], k[WL + i] += now[FOUND + i] - leaving;
        k[WR] += leaving - told[FOUND + i], entering += told[FOUND + i], to_r += freed[FOUND + i];
      }
      if (n < stay) to_s += c->isolated_susceptible / c->stay, to_r += c->isolated / c->stay;
      k[L] += new, k[S] = to_s - new - now[TO_S];
      k[R] = x[I] / c->infectious_days - rate * auc[1] * x[R] + to_r;
      k[Q] = now[TO_S] + now[TO_R] + entering - to_s - to_r;
      k[INFECTIONS] = new, k[TESTS] = rate * active * auc[2], k[DAYS_AWAY] = x[Q];
      for (int i = 0; i < STATES; i++) sum[i] += (s % 3 ? 2 : 1) * k[i];
    }
    for (int i = 0; i < STATES; i++) y[i] += h / 6 * sum[i];
    if ((n + 1) % (long)c->per_day == 0) {
      memset(y + WL, 0, 3 * sizeof *y);
      for (long cohort = fmax(n + 1 - wait, 0); cohort <= n; cohort++) carry(c, y + WL, flows[cohort % ring]);
    }
    most_infected = fmax(most_infected, y[L] + y[P] + y[I] + y[WL] + y[WP] + y[WI]);
    most_isolated = fmax(most_isolated, y[Q]);
  }
  double outcomes[] = {y[INFECTIONS], most_infected, most_isolated, y[DAYS_AWAY], y[TESTS]};
  memcpy(out, outcomes, sizeof outcomes);
  free(flows);
}
