"""An individual-based epidemic with real pools and waits. It shares no code with the package."""

import numpy as np

TICKS = 20


class Town:
    """Compartment 0 is susceptible, and infections enter 1. Pools are Dorfman's.

    `stays` has the mean days in each compartment, and `onward[group][from][to]` where people go.
    With `cured`, the isolated who are not susceptible move to that compartment.
    """

    def __init__(self, seed, sizes, stays, onward, infectious, shows, symptoms, absent, cured=None):
        self.random, self.sizes, self.cured = np.random.default_rng(seed), np.array(sizes), cured
        self.stays, self.onward = np.array(stays), np.cumsum(onward, axis=-1)
        self.infectious, self.shows = np.array(infectious), np.array(shows)
        self.symptoms, self.absent = np.array(symptoms, bool), np.array(absent, bool)
        self.group = np.repeat(np.arange(len(sizes), dtype=np.int8), sizes)
        self.stage, self.infections = np.zeros_like(self.group), np.zeros(len(sizes))
        self.move_at, self.isolate_at = np.full((2, sum(sizes)), np.inf, np.float32)
        self.release_at = np.full(sum(sizes), -1, np.float32)
        self.firsts = np.cumsum(sizes) - sizes

    def enter(self, people, stage, now):
        self.stage[people] = stage
        stays = self.stays[self.stage[people]]
        self.move_at[people] = now + stays * self.random.exponential(size=len(people))

    def is_free(self, people, now):
        return (self.release_at[people] <= now) & ~self.absent[self.stage[people]]

    def anyone(self, group, count):
        return self.firsts[group] + self.random.integers(self.sizes[group], size=count)

    def advance(self, now, self_isolation, stay):
        while len(due := np.flatnonzero(self.move_at <= now)):
            when, before = self.move_at[due], self.stage[due]
            after = (self.random.random((len(due), 1)) > self.onward[self.group[due], before]).sum(
                1
            )
            ill = self.symptoms[after] & ~self.symptoms[before] & self.is_free(due, when)
            ill &= self.random.random(len(due)) < self_isolation
            self.enter(due, after, when)
            self.isolate_at[due[ill]] = np.minimum(when[ill], self.isolate_at[due[ill]])
        told = np.flatnonzero(self.isolate_at <= now)
        self.release_at[told], self.isolate_at[told] = self.isolate_at[told] + stay, np.inf
        if self.cured is not None:
            self.enter(told[self.stage[told] > 0], self.cured, now)

    def count(self, now):
        """By whether isolated, group and compartment."""
        shape = 2, len(self.sizes), len(self.stays)
        codes = ((self.release_at > now) * np.int8(shape[1]) + self.group) * shape[2] + self.stage
        return np.bincount(codes, minlength=np.prod(shape)).reshape(shape)

    def infect(self, now, forces):
        for group, force in enumerate(forces):
            met = np.unique(self.anyone(group, self.random.poisson(force * self.sizes[group])))
            met = met[(self.stage[met] == 0) & self.is_free(met, now)]
            self.enter(met, 1, now)
            self.infections[group] += len(met)

    def screen(self, people, now, pool, wait, adherence=1.0):
        random, pools = self.random, people[: len(people) // pool * pool].reshape(-1, pool)
        shows = random.random(pools.shape) < self.shows[self.stage[pools]]
        first = random.random(len(pools)) < np.where(shows.any(axis=1), 0.9, 0.02)
        second = random.random(pools.shape) < np.where(shows, 0.9, 0.02)
        positive = pools[first[:, None] & second & (random.random(pools.shape) < adherence)]
        # A tick stands for the time around it.
        told = now + wait + random.uniform(-0.5, 0.5, len(positive)) / TICKS
        self.isolate_at[positive] = np.minimum(self.isolate_at[positive], told)

    def run(self, days, contacts, self_isolation, stay, screening):
        """Daily counts, and infections so far by group. `contacts(day)` includes transmission."""
        counts, infections = [], []
        for tick in range(days * TICKS + 1):
            self.advance(now := tick / TICKS, self_isolation, stay)
            count, before = self.count(now), self.infections.copy()
            free = count[0] * ~self.absent
            forces = contacts(now) @ (free @ self.infectious / free.sum(axis=1))
            self.infect(now, forces / TICKS * (1 if tick else 0.5))
            if tick % TICKS == 0:
                counts.append(count)
                infections.append((before + self.infections) / 2 if tick else before)
            screening(self, tick)
        return np.array(counts), np.array(infections)
