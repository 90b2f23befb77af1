"""Algorithms 1 and 3 of Chiachío and others (2018) step by step, in NumPy over the particles."""

import numpy as np

GAMMA, M, LAMBDA, KAPPA, E0 = 2.99, 1.9, 0.194, 0.007, 0.8


def one_cycle(n, alpha, beta, volumetric, confining=30.0, peak=210.0, steps=200):
    """Return the shear and volumetric plastic strains that cycle `n` adds.

    Stresses are taken at the middle of each step. Steps below the elastic limit are skipped.
    """
    q_max = peak - confining
    p_min, p_max = confining, confining + q_max / 3
    p_e = p_min + (1 - 1 / np.log(n + 10)) * (p_max - p_min)
    q_e, factor = 3 * (p_e - confining), alpha * n**-beta
    shear, compaction = 0.0, 0.0
    for i in range(int(steps * q_e / q_max), steps):
        q_0, q, q_1 = (q_max * (i + part) / steps for part in (0, 0.5, 1))
        p, d_eta = confining + q / 3, q_1 / (confining + q_1 / 3) - q_0 / (confining + q_0 / 3)
        elastic = KAPPA / (1 + E0) * np.log(p / p_min)
        voids = E0 - (1 + E0) * (np.maximum(volumetric + compaction, 0) + elastic)
        p_cs, eta = np.exp((GAMMA - 1 - voids) / LAMBDA), q / p
        p_0 = (p_cs / p - (eta / M) ** 2) / (p_cs / p**2 - (eta / M) ** 2 / p_cs)
        eta_star = eta * p / p_cs
        beyond = np.hypot(max(p - p_e, 0), max(q - q_e, 0)) / np.hypot(p_max - p_min, q_max)
        phi = (1 - eta_star / M) * beyond * factor
        slope = 2 * phi * KAPPA * (1 - p_0 / p_cs) * (p / p_cs) * eta
        gain = slope / ((1 + E0) * M**2 * (2 * p_0 / p - 1)) * d_eta
        compaction = compaction + gain
        shear = shear + gain * (9 + 3 * M - 2 * M * eta_star) / (9 * (M - eta_star))
    return shear, compaction


def ends_of_life(alpha, beta, shear, volumetric, start, limit, horizon, duty=50):
    """Return each particle's end of life, in whole duty cycles. Those that have failed drop out."""
    eol, alive = np.full(len(alpha), np.inf), np.arange(len(alpha))
    for n in range(start, horizon + 1, duty):
        safe = shear + volumetric / 3 < limit
        eol[alive[~safe]] = n
        alive, alpha, beta, shear, volumetric = (
            a[safe] for a in (alive, alpha, beta, shear, volumetric)
        )
        if not len(alive):
            break
        gains = one_cycle(n + (duty + 1) / 2, alpha, beta, volumetric)
        shear, volumetric = shear + duty * gains[0], volumetric + duty * gains[1]
    return eol
