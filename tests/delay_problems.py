"""The equations of `reference/delay_problems.json`, each as a field and a history."""

import jax.numpy as jnp
import numpy as np


def mackey_glass(t, y, past, args):
    return args["a"] * past[0] / (1 + past[0] ** 10) - args["b"] * y


def granulocytes(t, y, past, args):
    flow = 10 * y[0] / (1 + 40 * y[1])
    return jnp.stack([1.1 / (1 + 10**0.5 * past[0][0] ** 1.25) - flow, 10 * flow - 2.43 * y[1]])


def kermack(t, y, past, args):
    new = args["beta"] * y[0] * past[0][1]
    return jnp.stack([past[1][1] - new, new - y[1], y[1] - past[1][1]])


EQUATIONS = {
    "paul_1.1.1": (lambda t, y, past, args: args["a"] * past[0], 1.0),
    "paul_1.1.3": (lambda t, y, past, args: -args["a"] * past[0] * (1 + y), lambda t, _: t),
    "paul_1.1.4": (lambda t, y, past, args: (args["a"] - past[0]) * y, 0.01),
    "paul_1.1.6": (lambda t, y, past, _: past[1] - past[0] - past[2] * past[3], 1.0),
    "two_delays_jump": (lambda t, y, past, _: -past[0] - past[1], 0.0),
    "enright_hayashi_A1": (mackey_glass, 0.5),
    "enright_hayashi_A2": (granulocytes, np.array([1.05767027, 1.030713491]) / 3),
    "kermack_mckendrick": (kermack, np.array([5, 0.1, 1])),
}
