"""The six functions on [-1, 1]² of Bettinger (2009), each with its least and greatest value."""

import numpy as np

SQUARE = {"a": (-1.0, 1.0), "b": (-1.0, 1.0)}


def f1(X):
    a, b = np.asarray(X).T
    return 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4


def f2(X):
    a, b = np.asarray(X).T
    return -np.sin(3 * a) / (a - 3) - np.sin(5 * b) / (b + 5)


def f3(X):
    a, b = 3 * np.asarray(X).T
    return 9 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + b**4


def f4(X):
    a, b = np.asarray(X).T + 0.1
    return 2 / (1 - np.exp(-9)) * np.exp(-(a**2 + b**2) / 0.18)


def f5(X):
    a, b = np.asarray(X).T
    return 1 + 2 * (np.exp(6 * a) + b / 8 - np.exp(6) - 1 / 8) / (np.exp(6) + 1 / 4 - np.exp(-6))


def f6(X):
    a, b = np.asarray(X).T
    in_a = 0.2 * np.exp(a - 3) - 0.5 * a**4 + 2.5 * a**2 + 0.7 * a**3
    in_b = 2.2 * np.abs(b) + 1.3 * b**6 - 2 * b**2 - 0.5 * b**4
    spike = 3 / ((8 * a - 2) ** 2 + (5 * b - 3) ** 2 + 1)
    return in_a + in_b + spike + np.sin(5 * a) * np.cos(3 * a**2)


RANGES = {
    f1: (-1.03163, 3.23333),
    f2: (-0.53184, 0.62115),
    f3: (-4.0557, 207.9),
    f4: (0.0, 2.00025),
    f5: (-1.0, 1.0),
    f6: (-0.66957, 4.74957),
}
