"""A hand-written Numba gradient of the SEIR random-walk case: the floor that compiled code is held against.

It runs in the PyMC peer's environment, which has Numba, and prints microseconds for each gradient. Its arguments are
the logs of sigma, gamma, I0 and size, then each week's log beta. The priors, which cost little, are left out.
"""

import math
import sys
import time

import numba
import numpy as np

REACH, WEIGHT = np.array([0, 0.5, 0.5, 1]), np.array([1, 2, 2, 1]) / 6
PEOPLE = 1e6


@numba.njit(fastmath=True)
def digamma(x: float) -> float:
    total = 0.0
    while x < 6:
        total, x = total - 1 / x, x + 1
    s = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))


@numba.njit(fastmath=True)
def gradient(x: np.ndarray, y: np.ndarray, delay: np.ndarray) -> tuple[float, np.ndarray]:
    sigma, gamma, first, size = np.exp(x[:4])
    beta, days = np.exp(x[4:]) / PEOPLE, len(y)
    kept, onsets, by_onsets, slope = np.empty((days, 4, 3)), np.zeros(days), np.zeros(days), np.zeros(len(x))
    s, e, i = PEOPLE - 2 * first, first, first
    for day in range(days):
        caught = shown = gone = all_caught = all_gone = 0.0
        for k in range(4):
            a, b, c = s - REACH[k] * caught, e + REACH[k] * (caught - shown), i + REACH[k] * (shown - gone)
            kept[day, k, 0], kept[day, k, 1], kept[day, k, 2] = a, b, c
            caught, shown, gone = beta[day // 7] * a * c, sigma * b, gamma * c
            all_caught, all_gone = all_caught + WEIGHT[k] * caught, all_gone + WEIGHT[k] * gone
            onsets[day] += WEIGHT[k] * shown
        s, e, i = s - all_caught, e + all_caught - onsets[day], i + onsets[day] - all_gone
    height = days * (size * math.log(size) - math.lgamma(size))
    by_size = days * (math.log(size) + 1 - digamma(size))
    for day in range(days):
        mean = 0.1
        for k in range(min(day + 1, len(delay))):
            mean += delay[k] * onsets[day - k]
        both = math.log(mean + size)
        height += math.lgamma(y[day] + size) + y[day] * math.log(mean) - (y[day] + size) * both
        ratio = (y[day] + size) / (mean + size)
        by_size += digamma(y[day] + size) - both - ratio
        for k in range(min(day + 1, len(delay))):
            by_onsets[day - k] += delay[k] * (y[day] / mean - ratio)
    by_s = by_e = by_i = 0.0
    for day in range(days - 1, -1, -1):
        to_caught, to_shown, to_gone = by_e - by_s, by_i - by_e + by_onsets[day], -by_i
        on_caught = on_shown = on_gone = 0.0
        for k in range(3, -1, -1):
            a, b, c = kept[day, k, 0], kept[day, k, 1], kept[day, k, 2]
            caught = (WEIGHT[k] * to_caught + on_caught) * beta[day // 7]
            shown, gone = (WEIGHT[k] * to_shown + on_shown) * sigma, (WEIGHT[k] * to_gone + on_gone) * gamma
            slope[0], slope[1] = slope[0] + shown * b, slope[1] + gone * c
            slope[4 + day // 7] += caught * a * c
            by_a, by_b, by_c = caught * c, shown, caught * a + gone
            by_s, by_e, by_i = by_s + by_a, by_e + by_b, by_i + by_c
            on_caught, on_shown, on_gone = REACH[k] * (by_b - by_a), REACH[k] * (by_c - by_b), -REACH[k] * by_c
    slope[2], slope[3] = first * (by_e + by_i - 2 * by_s), size * by_size
    return height, slope


@numba.njit
def repeated(x: np.ndarray, y: np.ndarray, delay: np.ndarray, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += gradient(x + 1e-9 * i, y, delay)[1][0]
    return total


def main() -> None:
    y = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, usecols=1)
    x = np.log([0.34, 0.21, 60, 20, *[0.26] * -(-len(y) // 7)])
    delay = np.arange(31.0) ** 3 * np.exp(-np.arange(31.0) / 1.5)
    delay *= 0.3 / delay.sum()
    differences = [(gradient(x + h, y, delay)[0] - gradient(x - h, y, delay)[0]) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    np.testing.assert_allclose(gradient(x, y, delay)[1], differences, rtol=1e-4, atol=1e-2)
    times = []
    for _ in range(20):
        began = time.process_time()
        repeated(x, y, delay, 1000)
        times.append(time.process_time() - began)
    print(min(times) * 1000)


if __name__ == "__main__":
    main()
