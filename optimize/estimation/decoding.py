"""The chance that each sample is infected, given the results of any pools (Bayesian decoding).

Samples are infected independently. A pool's result depends only on whether any member is, so

    P(x | results) ∝ Π_i prior_i(x_i) · Π_j ratio_j ^ [any member of pool j is infected]

where ratio_j is the likelihood ratio of the pool's result. Samples that no chain of pools joins are
decoded apart: exactly by the forward-backward algorithm if few pools overlap, and else by Gibbs
sampling.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, logit

_MOST_STATES = 2e7
"""Kept by one forward pass."""

_ALL_STATES = 1.5e8
"""Over all samples, which takes a few seconds."""

_CHAIN_SAMPLES = 1.2e6
"""Chains times samples, in Gibbs sampling."""

_WARM_SWEEPS, _SWEEPS, _SHORT_SWEEPS = 16, 16, 12


class Decoded(NamedTuple):
    probability: NDArray
    error: NDArray
    """Its standard error; 0 where it is exact."""


def _elimination_order(pools_of: list[list[int]]) -> tuple[list[list[int]], int]:
    """For each sample in turn, the pools that it is the last of; and the most open at once."""
    last = {pool: index for index, pools in enumerate(pools_of) for pool in pools}
    closing = [[pool for pool in pools if last[pool] == i] for i, pools in enumerate(pools_of)]
    opened, widest = set[int](), 0
    for pools, closed in zip(pools_of, closing, strict=True):
        opened.update(pools)
        widest = max(widest, len(opened))
        opened.difference_update(closed)
    return closing, widest


def _clean_in_last(axes: int) -> Any:
    return ..., *[0] * axes


def _exact(pools_of: list[list[int]], prior: NDArray, ratio: NDArray) -> NDArray:
    """The state has an axis for each open pool: 0 while it is clean, and 1 once it holds virus."""
    state, axes, steps = np.ones(()), list[int](), []
    for pools, closed, risk in zip(pools_of, _elimination_order(pools_of)[0], prior, strict=True):
        new = [pool for pool in pools if pool not in axes]
        axes += new
        before = np.zeros((2,) * len(axes))
        before[_clean_in_last(len(new))] = state
        own = tuple(axes.index(pool) for pool in pools)
        holds_virus = tuple(
            slice(1, 2) if axis in own else slice(None) for axis in range(len(axes))
        )
        if_infected = risk * before.sum(axis=own, keepdims=True)
        state = (1 - risk) * before
        state[holds_virus] += if_infected
        closings = []
        for pool in closed:
            closings.append((axis := axes.index(pool), ratio[pool]))
            state = state.take(0, axis) + ratio[pool] * state.take(1, axis)
            axes.remove(pool)
        state = state / state.max()
        steps.append((before, if_infected, holds_virus, closings, len(new)))

    later, chances = np.ones(()), np.empty(len(prior))
    for index in reversed(range(len(prior))):
        before, if_infected, holds_virus, closings, opened = steps[index]
        for axis, weight in reversed(closings):
            later = np.stack([later, weight * later], axis)
        infected, risk = np.sum(if_infected * later[holds_virus]), prior[index]
        chances[index] = infected / (infected + (1 - risk) * np.vdot(before, later))
        later = ((1 - risk) * later + risk * later[holds_virus])[_clean_in_last(opened)]
        later = later / later.max()
    return chances


def _colours(pools_of: list[list[int]], samples: NDArray) -> list[NDArray]:
    """These samples in sets that share no pool, and so can be drawn at the same time."""
    used: dict[int, int] = {}  # by pool, its members' colours as bits
    colours = np.empty(len(samples), int)
    for place, sample in enumerate(samples):
        taken = 0
        for pool in pools_of[sample]:
            taken |= used.get(pool, 0)
        free = ~taken & (taken + 1)
        used |= {pool: used.get(pool, 0) | free for pool in pools_of[sample]}
        colours[place] = free.bit_length()
    return [samples[colours == colour] for colour in np.unique(colours)]


def _sampled(pools_of: list[list[int]], prior: NDArray, ratio: NDArray, seed: int) -> Decoded:
    """Many short chains, each annealed from a flat likelihood, so that every mode is found.

    The estimate is the mean of the conditional chances (Rao-Blackwellisation).
    """
    random, count = np.random.default_rng(seed), len(prior)
    chains = int(np.clip(_CHAIN_SAMPLES / count, 16, 8192))
    width = max(map(len, pools_of))
    pools = np.array([own + [len(ratio)] * (width - len(own)) for own in pools_of])
    gains = np.append(np.log(ratio), 0).astype(np.float32)[pools]  # the last pool is for padding
    log_odds = logit(prior).astype(np.float32)
    infected = np.zeros((count, chains), bool)
    members = np.zeros((len(ratio) + 1, chains), np.int16)  # who are infected, in each pool
    sums, visits = np.zeros((count, chains), np.float32), np.zeros(count)

    def sweep(colours: list[NDArray], sharpness: float = 1.0) -> None:
        for samples in colours:
            others = members[pools[samples]] - infected[samples, None]
            evidence = np.einsum("sp,spc->sc", gains[samples], (others == 0).astype(np.float32))
            chance = expit(
                np.float32(sharpness) * evidence + log_odds[samples, None] * np.float32(sharpness)
            )
            infected[samples] = now = random.random(chance.shape, np.float32) < chance
            members[pools[samples]] = others + now[:, None]
            sums[samples] += chance
            visits[samples] += 1

    # Most samples are plainly healthy. The few that compete to explain a pool get more turns.
    everyone = _colours(pools_of, np.arange(count))
    suspects = np.flatnonzero((log_odds + gains.sum(axis=1) > -1) & (gains.max(axis=1) > 0))
    turns = min(_SHORT_SWEEPS, int(2 * count / max(len(suspects), 1)))
    rivals = _colours(pools_of, suspects)
    for sharpness in [*np.geomspace(0.3, 1, _WARM_SWEEPS - 3), 1, 1, 1, None, *[1] * _SWEEPS]:
        if sharpness is None:
            sums[:], visits[:] = 0, 0
            continue
        sweep(everyone, sharpness)
        for _ in range(turns):
            sweep(rivals, sharpness)
    by_chain = sums / visits[:, None]
    return Decoded(by_chain.mean(axis=1), by_chain.std(axis=1) / np.sqrt(chains))


def decoded(sample: NDArray, pool: NDArray, prior: NDArray, ratio: NDArray, seed: int) -> Decoded:
    """Decode every sample.

    Args:
        sample: For each membership of a pool that has a result, the sample's index.
        pool: And the pool's.
        prior: By sample, its chance of infection before any test; above 0 and below 1.
        ratio: By pool, P(its result | virus in it) / P(its result | none).
        seed: For the sampler.
    """
    count, sizes = len(prior), np.bincount(pool, minlength=len(ratio))
    # A sample's own tests only change its prior.
    alone = sizes[pool] == 1
    log_odds = logit(prior) + np.bincount(sample[alone], np.log(ratio[pool[alone]]), count)
    prior, sample, pool = expit(log_odds.clip(-34, 34)), sample[~alone], pool[~alone]
    pools_of: list[list[int]] = [[] for _ in range(count)]
    for member, own in zip(sample.tolist(), pool.tolist(), strict=True):
        pools_of[member].append(own)

    joined = coo_array((np.ones(len(sample)), (sample, count + pool)), (count + len(ratio),) * 2)
    labels = connected_components(joined, directed=False)[1][:count]
    order = np.argsort(labels, kind="stable")
    chances, errors, too_wide = prior.copy(), np.zeros(count), list[int]()
    for part in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        if len(part) == 1:
            continue
        own_pools = [pools_of[member] for member in part]
        states = 2.0 ** min(_elimination_order(own_pools)[1], 60)
        if states <= min(_MOST_STATES / len(part), _ALL_STATES / count):
            chances[part] = _exact(own_pools, prior[part], ratio)
        else:
            too_wide += part.tolist()
    if too_wide:
        found = _sampled([pools_of[member] for member in too_wide], prior[too_wide], ratio, seed)
        chances[too_wide], errors[too_wide] = found
    return Decoded(chances, errors)
