"""Random networks for the solver tests, drawn without the scenarios so that a fault in one cannot hide in the other."""

import numpy as np

from ee_gym import Network

NOISE_W = 10 ** ((-174 + 3 - 30) / 10)  # a hertz


def _path_gain(distance_m):
    return 2 * 10**-8.4 / (1 + (distance_m / 35) ** 3.5)


def _fading(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def _split(signal, cross):
    """Return alpha and omega from (B, K, N) useful gains and (B, K, K, N) cross gains."""
    return signal, cross * (1 - np.eye(signal.shape[1]))[..., None]


def rescaled(net, factor):
    """The same network, with its gains in another unit."""
    return net.replace(**{name: getattr(net, name) * factor for name in ("alpha", "phi", "omega", "noise")})


def mimo(count, rate_fraction=0.2, max_power_w=0.1, n_users=5, seed=0):
    """MRC with 50 antennas and impaired hardware. The fraction and the budget may be arrays (count, 1)."""
    rng = np.random.default_rng(seed)
    distance_m = np.maximum(np.hypot(*rng.uniform(-350, 350, (2, count, n_users))), 35)
    h = _fading(rng, count, n_users, 50) * np.sqrt(_path_gain(distance_m))[..., None]
    energy = np.abs(h) ** 2
    distortion = 0.01 * np.einsum("bkm,bjm->bkj", energy, energy)
    cross = np.abs(np.einsum("bkm,bjm->bkj", h.conj(), h)) ** 2 + distortion
    alpha, omega = _split(energy.sum(-1)[..., None] ** 2, cross[..., None])
    phi = np.einsum("bkk->bk", distortion)[..., None]
    return Network(
        alpha=alpha,
        phi=phi,
        omega=omega,
        noise=NOISE_W * 1e6 * energy.sum(-1)[..., None],
        max_power=max_power_w,
        circuit_power=0.01,
        min_rate=rate_fraction * np.log2(1 + alpha / phi)[..., 0],
        bandwidth=1e6,
    )


def relay(count, rate_fraction=0.2, n_users=3, n_blocks=16, seed=0):
    """Users that all pass through one amplify-and-forward antenna, to receivers with three antennas."""
    rng = np.random.default_rng(seed)
    noise_w, relay_w = NOISE_W * 180e3, 0.04 / n_blocks
    first = rng.exponential(size=(count, n_users, n_blocks)) * _path_gain(rng.uniform(100, 300, (count, n_users, 1)))
    second = relay_w * rng.gamma(3, size=(count, n_users, n_blocks)) * _path_gain(500.0)
    alpha, omega = _split(second * first, (second + noise_w)[:, :, None] * first[:, None])
    phi = noise_w * first
    return Network(
        alpha=alpha,
        phi=phi,
        omega=omega,
        noise=(second + noise_w) * noise_w,
        max_power=0.1,
        circuit_power=0.01,
        min_rate=rate_fraction * np.log2(1 + alpha / phi).sum(-1),
        bandwidth=180e3,
    )


def d2d(count, min_rate=0.0, n_users=10, n_blocks=1, seed=0):
    """Pairs up to 65 m apart at 40 pairs a square kilometre, with shadowing, fading and φ = 0."""
    rng = np.random.default_rng(seed)
    transmitters = rng.uniform(0, 1000 * np.sqrt(n_users / 40), (count, n_users, 2)) @ [1, 1j]
    receivers = transmitters + rng.uniform(10, 65, (count, n_users)) * np.exp(2j * np.pi * rng.random((count, n_users)))
    gain = _path_gain(np.abs(receivers[:, :, None] - transmitters[:, None]))
    gain *= 10 ** (0.6 * rng.normal(size=gain.shape))
    gain = gain[..., None] * rng.exponential(size=(*gain.shape, n_blocks))
    alpha, omega = _split(np.einsum("bkkn->bkn", gain), gain)
    return Network(
        alpha=alpha,
        omega=omega,
        noise=NOISE_W * 1e6,
        max_power=0.1,
        circuit_power=0.01,
        min_rate=min_rate,
        bandwidth=1e6,
    )


def small(count, n_users, seed=0):
    """Hard little networks: SNR from −10 to 50 dB, coupling from weak to crushing, half with φ > 0 or targets."""
    rng = np.random.default_rng(seed)
    snr = 10 ** (rng.uniform(-1, 5, (count, 1, 1)) + rng.uniform(-0.5, 0.5, (count, n_users, 1)))
    coupling = 10 ** (rng.uniform(-2.5, 0.3, (count, 1, 1, 1)) + rng.uniform(-1, 0.5, (count, n_users, n_users, 1)))
    alpha, omega = _split(snr, coupling * snr[:, None])
    wants = (rng.random((count, 1)) < 0.5) & (rng.random((count, n_users)) < 0.6)
    return Network(
        alpha=alpha,
        phi=alpha * 10 ** rng.uniform(-3, -0.5, alpha.shape) * (rng.random((count, 1, 1)) < 0.5),
        omega=omega,
        noise=1.0,
        max_power=rng.uniform(0.5, 2, (count, n_users)),
        circuit_power=10 ** rng.uniform(-2, 0, (count, n_users)),
        min_rate=wants * rng.uniform(0, 0.2, (count, n_users)) * np.log2(1 + np.minimum(snr[..., 0], 30)),
        weights=rng.uniform(0.5, 2, (count, n_users)),
        rate_weights=rng.uniform(0.5, 2, (count, n_users)),
        amplifier_efficiency=rng.uniform(0.3, 1, (count, n_users)),
    )
