"""A merger of two black holes in the two LIGO detectors, at a signal-to-noise ratio of 19.

It has aligned spins, a 2PN phase and Gaussian noise. For the known ln Z, distance and phase were
integrated by quadrature, and the arrival times were drawn from the matched filter.
"""

import numpy as np
from scipy import special

from benchmarks.problems.posteriors import Posterior

Array = np.ndarray

# The column of cos ι, and the posterior's probability that it is positive.
INCLINATION, FACE_ON = 7, 0.545

FREQUENCIES = np.arange(25.0, 161.0)
# The detectors' places in light seconds, and the directions of their first and second arms.
SITES = np.array([[-2161414.9, -3834695.2, 4600350.2], [-74276.0, -5496283.7, 3224257.0]])
SITES /= 299792458
ARMS = np.array(
    [
        [[-0.22389266, 0.79983063, 0.55690488], [-0.95457412, -0.14158077, -0.26218911]],
        [[-0.91397819, 0.02609404, -0.40492342], [0.29774157, -0.48791034, -0.82054461]],
    ]
)
# Chirp mass, mass ratio, two spins, distance³, α, sin δ, cos ι, polarisation, time and phase.
LOW = np.array([25, 0.25, -0.8, -0.8, 1e6, 0, -1, -1, 0, -0.1, 0])
HIGH = np.array([40, 1, 0.8, 0.8, 5000**3, 2 * np.pi, 1, 1, np.pi, 0.1, 2 * np.pi])
INJECTED = np.array([[31, 0.8, 0.1, -0.1, 1300, 4, 0.3, 0.82, 2.659, 0.01]])
POWERS = np.array([-5, -3, -2, -1])[:, None] / 3
# The second term makes the arrival time that at 100 Hz.
BASIS = FREQUENCIES**POWERS - POWERS * 100.0 ** (POWERS - 1) * FREQUENCIES


def signal(x: Array) -> tuple[Array, Array]:
    """The complex size (2, n) in each detector, and the phase (2, n, frequencies)."""
    mass, q, spin1, spin2, distance, ra, sine, tilt, psi, arrival = x.T[:10]
    eta, cosine = q / (1 + q) ** 2, np.sqrt(1 - sine**2)
    v = (np.pi * mass * eta**-0.6 * 4.925491e-6) ** (1 / 3)
    beta = ((113 + 75 * q) * spin1 + (113 * q + 75) * q * spin2) / (1 + q) ** 2 / 12
    series = [
        v**-5,
        (3715 / 756 + 55 * eta / 9) * v**-3,
        (4 * beta - 16 * np.pi) * v**-2,
        (15293365 / 508032 + 27145 * eta / 504 + 3085 * eta**2 / 72) / v,
    ]
    east = np.array([np.sin(ra), -np.cos(ra), 0 * ra])
    north = np.array([-sine * np.cos(ra), -sine * np.sin(ra), cosine])
    first, second = ARMS @ ((east + 1j * north) * np.exp(-1j * psi))
    pattern = (first**2 - second**2) / 2
    delay = -SITES @ np.array([cosine * np.cos(ra), cosine * np.sin(ra), sine])
    size = pattern.real * (1 + tilt**2) / 2 - 1j * pattern.imag * tilt
    phase = (3 / (128 * eta) * np.array(series)).T @ BASIS
    return (
        size * 25000 * (mass / 30) ** (5 / 6) / distance,
        phase + 2 * np.pi * (arrival + delay)[..., None] * FREQUENCIES,
    )


def black_holes(with_phase: bool = False) -> Posterior:
    """The phase is marginalised, as is usual, unless it is asked for."""
    s, d, rng = FREQUENCIES / 215, 10 + with_phase, np.random.default_rng(150914)
    noise = s**-4.14 - 5 * s**-2 + 111 * (1 - s**2 + s**4 / 2) / (1 + s**2 / 2)
    shape = FREQUENCIES ** (-7 / 6) / np.sqrt(noise)
    shape /= np.linalg.norm(shape)
    size, phase = signal(INJECTED)
    strain = size * np.exp(2.6j) * shape * np.exp(-1j * phase[:, 0])
    filtered = shape * (strain + rng.normal(size=strain.shape) + 1j * rng.normal(size=strain.shape))

    def of_block(x: Array) -> Array:
        size, phase = signal(x)
        overlap = (size.conj() * np.einsum("knf,kf->kn", np.exp(1j * phase), filtered)).sum(0)
        if with_phase:
            match = (overlap * np.exp(-2j * x[:, 10])).real
        else:
            match = abs(overlap) + np.log(special.i0e(abs(overlap)))
        return match - 0.5 * (abs(size) ** 2).sum(0)

    def loglike(x: Array) -> Array:
        blocks = np.array_split(np.atleast_2d(x), 1 + x.size // 2000)
        return np.concatenate([of_block(block) for block in blocks]).reshape(x.shape[:-1])

    def transform(u: Array) -> Array:
        x = LOW[:d] + (HIGH - LOW)[:d] * u
        x[..., 4] = np.cbrt(x[..., 4])
        return x

    return Posterior(loglike, transform, d, 163.21, (5, 8, 10)[: 2 + with_phase], 0.02)


def black_holes_with_phase() -> Posterior:
    return black_holes(True)
