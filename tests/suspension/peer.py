"""The suspension filter in filterpy, for the tests and the benchmark."""

import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter


def with_filterpy(model, ride):
    """Return the mode probabilities over a ride without gaps."""
    A, Q, C, R = (np.asarray(getattr(model, name)) for name in "AQCR")
    filters = [KalmanFilter(A.shape[-1], C.shape[-2]) for _ in A]
    for j, kalman in enumerate(filters):
        kalman.x, kalman.P = np.array(model.initial_mean[j]), np.array(model.initial_cov[j])
        kalman.F, kalman.H, kalman.R = A[j], C[j], R[j]
    stay = np.eye(len(A))
    change, probs = np.asarray(model.transition) - stay, []
    peer = IMMEstimator(filters, np.array(model.initial_probs), stay)
    for y, (sway, yaw), metres in zip(ride.y, ride.excitation, ride.metres, strict=True):
        peer.M = stay + metres * change
        peer.update(y)
        probs.append(peer.mu.copy())
        noise = Q * np.array([sway] * 4 + [yaw] * 2 + [1])[:, None]
        for kalman, own in zip(filters, noise, strict=True):
            kalman.Q = own
        peer.predict()
    return np.array(probs)
