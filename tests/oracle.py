"""The paper's equations as printed, solved with SciPy. It shares no code with the package."""

import bisect
import itertools

import numpy as np
from scipy.integrate import solve_ivp


def dorfman(k, prevalence, p=0.9, rho=0.02):
    def positive(others):
        return (1 - (1 - prevalence) ** others) * p + (1 - prevalence) ** others * rho

    return p * p, positive(k - 1) * rho, 1 / k + positive(k)


def solve(
    days,
    r0,
    tests,
    tau,
    start=0.0,
    end=np.inf,
    latent=2.5,
    terms=lambda t, x: dorfman(8, x),
    seeds=1000,
):
    """Daily S, L, P, I, R, Q, infections and tests, in people. `tests` may depend on the day."""
    size, ends, pieces = 1e7, [], []

    def leaving(t, y, running):
        s, l, p, i, r = y[:5]  # noqa: E741
        n = s + l + p + i + r
        found, false, cost = terms(running, (l + p + i) / n)
        budget = tests(running) if callable(tests) else tests
        share = min(budget / cost, n) / n if start <= running < end else 0.0
        return share * found, share * false, share * n * cost

    def field(t, y, middle):
        s, l, p, i, r = y[:5]  # noqa: E741
        found, false, used = leaving(t, y, middle)
        to_s = to_r = 0.0
        if middle >= tau:
            then = (
                y if tau == 0 else pieces[min(bisect.bisect(ends, t - tau), len(ends) - 1)](t - tau)
            )
            found_then, false_then, _ = leaving(t - tau, then, middle - tau)
            to_s, to_r = false_then * then[0], found_then * then[1:4].sum() + false_then * then[4]
        new = r0 / 7 * s * (p + i) / y[:5].sum()
        return [
            -new - false * s + to_s,
            new - l / latent - found * l,
            l / latent - p / 3 - found * p,
            p / 3 - i / 4 - found * i,
            i / 4 - false * r + to_r,
            false * (s + r) + found * (l + p + i) - to_s - to_r,
            new,
            used,
        ]

    echoes = np.arange(0, days, tau) if tau else np.zeros(1)
    stops = np.concatenate([np.arange(days + 1), echoes, start + echoes, end + echoes])
    stops = np.unique(stops[stops <= days].round(9))
    y = np.array([size - seeds, seeds, 0, 0, 0, 0, 0, 0.0])
    daily = [y]
    for a, b in itertools.pairwise(stops):
        leg = solve_ivp(
            field,
            (a, b),
            y,
            "DOP853",
            args=((a + b) / 2,),
            rtol=1e-10,
            atol=1e-9,
            dense_output=True,
        )
        y = leg.y[:, -1]
        ends.append(b)
        pieces.append(leg.sol)
        if b == int(b):
            daily.append(y)
    return np.array(daily).T
