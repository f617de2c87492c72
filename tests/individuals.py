"""An individual-based epidemic with real pools and waits. It shares no code with the package."""

import numpy as np

S, L, P, I, R = range(5)  # noqa: E741


def simulate(seed, size, days, r0, factor, start, share, detectability, people, pool, wait, stay):
    """Daily infections so far, the infected at large, the isolated, S and R, under Dorfman.

    `start` has the counts in L, P, I, R, isolated infected and isolated susceptible.
    """
    random, step = np.random.default_rng(seed), 1 / 20
    stage = np.repeat([L, P, I, R, R, S, S], [*start, size - sum(start)])
    isolate_at, release_at = np.full(size, np.inf), np.full(size, -1.0)
    release_at[sum(start[:4]) : sum(start)] = random.uniform(0, stay, sum(start[4:]))
    infections, rows = 0, []
    for tick in range(round(days / step) + 1):
        now = tick * step
        told = np.flatnonzero(isolate_at <= now + step / 2)
        release_at[told], isolate_at[told] = now + stay, np.inf
        stage[told] = np.where(stage[told] == S, S, R)
        active = np.flatnonzero(release_at <= now + step / 2)
        mix = np.bincount(stage[active], minlength=5)
        if tick % 20 == 0:
            rows.append((infections, mix[L:R].sum(), size - len(active), mix[S], mix[R]))
        pools = random.choice(active, (round(people * step / pool), pool), replace=False)
        shows = random.random(pools.shape) < np.array([0, detectability, 1, 1, 0])[stage[pools]]
        first = random.random(len(pools)) < np.where(shows.any(axis=1), 0.9, 0.02)
        second = random.random(pools.shape) < np.where(shows, 0.9, 0.02)
        positive = pools[first[:, None] & second]
        isolate_at[positive] = np.minimum(isolate_at[positive], now + wait + step / 2)
        force = r0 * factor(now) / 7 * mix[P:R].sum() / len(active)
        chances = step * np.array([force, 1 / 2.5, 1 / 3, 1 / 4, 0])
        moving = active[random.random(len(active)) < chances[stage[active]]]
        infections += (stage[moving] == S).sum()
        stage[moving] += 1
        ill = moving[stage[moving] == I]
        isolate_at[ill[random.random(len(ill)) < share]] = now
    return np.array(rows).T
