"""The guided Bayesian estimate, one patch at a time."""

import numpy as np

from stages.basics.bayer import site_colors
from stages.denoise import refine as fast


def refine(mosaic, guide, pattern, sigma):
    guide, (height, width) = guide.astype(float), mosaic.shape
    total, count = guide * fast.GUIDE_WEIGHT, np.full(mosaic.shape, fast.GUIDE_WEIGHT)
    colors, brightness = np.tile(site_colors(pattern), (height, width)), guide.sum(axis=0)
    for y in range(8, height - 10, fast.STEP):
        for x in range(8, width - 10, fast.STEP):
            own = np.s_[y : y + 4, x : x + 4]
            places = [
                np.s_[v : v + 4, u : u + 4]
                for v in range(y - 8, y + 8)
                for u in range(x - 8, x + 8)
            ]
            distances = [np.square(brightness[p] - brightness[own]).sum() for p in places]
            group = [places[i] for i in np.argsort(distances, kind="stable")[: fast.GROUP]]
            patches = np.array([guide[:, *p].ravel() for p in group])
            mean, covariance = patches.mean(axis=0), np.cov(patches.T, bias=True)
            for place in group:
                seen = colors[place].ravel() * 16 + np.arange(16)
                observed = covariance[np.ix_(seen, seen)]
                noise = (sigma**2 + fast.RIDGE * np.trace(observed)) * np.eye(16)
                surprise = np.linalg.solve(observed + noise, mosaic[place].ravel() - mean[seen])
                total[:, *place] += (mean + covariance[:, seen] @ surprise).reshape(3, 4, 4)
                count[place] += 1
    return (total / count)[:, fast.MARGIN : -fast.MARGIN, fast.MARGIN : -fast.MARGIN]
