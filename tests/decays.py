"""A model in a module of the user's own, which a worker can import quickly."""

import numpy as np

T = np.linspace(0, 2, 12)
SCALE = 1.0


def decay(amount, rate):
    return SCALE * amount * np.exp(-rate * T)
