"""SNN non-local means, one patch at a time."""

import numpy as np


def snn(planes, sigma, settings):
    planes = planes.astype(np.float64)
    half, reach, margin = settings.patch // 2, settings.search // 2, settings.margin
    _, height, width = planes.shape
    total = np.zeros_like(planes)

    def window(y, x):
        return np.s_[:, y - half : y + half + 1, x - half : x + half + 1]

    steps = [(v, u) for v in range(-reach, reach + 1) for u in range(-reach, reach + 1) if v or u]
    for y in range(reach + half, height - reach - half):
        for x in range(reach + half, width - reach - half):
            own = planes[window(y, x)]
            others = np.array([planes[window(y + v, x + u)] for v, u in steps])
            sums = ((others - own) ** 2).sum(axis=(1, 2, 3))
            target = settings.offset * 2 * sigma**2 * own.size
            kept = np.argsort(np.abs(sums - target), kind="stable")[: settings.neighbors]
            excess = np.maximum(sums[kept] / own.size - 2 * sigma**2, 0)
            exponents = excess / (settings.bandwidth * sigma) ** 2
            weights = np.where(exponents < 29, np.exp(-exponents), 0)
            own_weight = weights.max() or 1
            estimate = np.tensordot(weights, others[kept], 1) + own_weight * own
            total[window(y, x)] += estimate / (weights.sum() + own_weight)
    return total[:, margin:-margin, margin:-margin] / settings.patch**2
