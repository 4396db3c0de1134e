"""Plain float64 transcriptions of the equations, against which the kernels are tested."""

import numpy as np
from scipy.spatial.distance import cdist


def window_of(coords, i, window):
    return np.flatnonzero(np.abs(coords - coords[i]).max(axis=1) <= window // 2)


def weighted_mean_filter(X, coords, window, gamma):
    """Eq. 1-2."""
    X = np.asarray(X, np.float64)
    out = np.empty_like(X)
    for i in range(len(X)):
        members = X[window_of(coords, i, window)]
        v = np.exp(-gamma * ((members - X[i]) ** 2).sum(axis=1))
        out[i] = v @ members / v.sum()
    return out


def spatial_spectral_distances(X, filtered, coords, windows, radius=None, rows=None):
    """Eq. 3-5, the smallest over the scales: (rows, n), infinite where j is no candidate."""
    X = np.asarray(X, np.float64)
    rows = range(len(X)) if rows is None else rows
    out = np.full((len(rows), len(X)), np.inf)
    for distances, i in zip(out, rows, strict=True):
        js = np.arange(len(X)) if radius is None else window_of(coords, i, 2 * radius + 1)
        js = js[js != i]
        for window, smooth in zip(windows, filtered, strict=True):
            hs = window_of(coords, i, window)
            spectral, spatial = cdist(X[hs], smooth[js]), cdist(coords[hs], coords[js])
            v = np.exp(-((spatial / spatial.mean(axis=0)) ** 2))
            distances[js] = np.minimum(distances[js], (v * spectral).sum(axis=0) / v.sum(axis=0))
    return out


def smallest(distances, k):
    """Each row's k smallest entries and their columns, ties to the earlier, then -1 and inf."""
    padded = np.pad(distances, ((0, 0), (0, k)), constant_values=np.inf)
    indices = np.argsort(padded, axis=1, kind="stable")[:, :k]
    values = np.take_along_axis(padded, indices, axis=1)
    return np.where(np.isinf(values), -1, indices), values


def spatial_spectral_neighbors(X, filtered, coords, windows, k, radius=None):
    return smallest(spatial_spectral_distances(X, filtered, coords, windows, radius), k)


def blend_neighbors(X, indices, alpha):
    X = np.asarray(X, np.float64)
    out = X.copy()
    for i, listed in enumerate(indices):
        if (listed >= 0).any():
            out[i] = (X[i] + alpha * X[listed[listed >= 0]].mean(axis=0)) / (1 + alpha)
    return out


def squared_distances(X, anchors):
    return cdist(X, anchors, "sqeuclidean")


def anchor_graph(X, anchors, k):
    """Eq. 16, as a dense (n, m) matrix."""
    indices, E = smallest(squared_distances(X, anchors), k + 1)
    gaps = E[:, k:] - E[:, :k]
    gaps[gaps.sum(axis=1) == 0] = 1
    return dense_graph(indices[:, :k], gaps / gaps.sum(axis=1, keepdims=True), len(anchors))


def dense_graph(indices, weights, m):
    Z = np.zeros((len(indices), m))
    np.add.at(Z, (np.arange(len(indices))[:, None], indices), weights)
    return Z


def project(X, projections):
    parts = []
    for floor, offset, matrix, low, high in projections:
        values = X.astype(np.float64)
        values = values if floor is None else np.sqrt(np.maximum(values - floor, 0))
        parts.append(np.clip((values - offset) @ matrix, low, high))
    return np.hstack(parts)


def similarity(Z):
    """Eq. 17."""
    return Z / Z.sum(axis=0) @ Z.T


def graph_gram(indices, weights, m, bits):
    z = weights.astype(np.float64)
    products = np.rint(z[:, :, None] * z[:, None, :] * 2.0**bits).astype(np.int64)
    gram = np.zeros((m, m), np.int64)
    np.add.at(gram, (indices[:, :, None], indices[:, None, :]), products)
    return gram


def group_sums(X, labels, c):
    sums = np.array([X[labels == label].sum(axis=0, dtype=np.float64) for label in range(c)])
    return sums, np.bincount(labels[labels >= 0], minlength=c)


def strided_filter(X, coords, windows, gammas):
    """Eq. 1-2 in passes, each on nine pixels of its window."""
    X = np.asarray(X, np.float64)
    apart = np.abs(coords[:, None] - coords)
    for window, gamma in zip(windows, gammas, strict=True):
        v = np.isin(apart, (0, window // 2)).all(axis=2) * np.exp(
            -gamma * cdist(X, X, "sqeuclidean")
        )
        X = v @ X / v.sum(axis=1, keepdims=True)
    return X


def merge_cost(groups, cost, one, other):
    """The logarithm of the cost in docs/method.md, for two lists of anchors."""

    def moments(members):
        sizes = groups.sizes[members]
        mean = sizes @ groups.means[members] / sizes.sum()
        apart = groups.means[members] - mean
        scatter = groups.scatter[members].sum(axis=0) + (apart.T * sizes) @ apart
        coherence = groups.links[1][np.ix_(members, members)].sum() / sizes.sum()
        place = sizes @ groups.unwhitened_means[members] / sizes.sum()
        return sizes.sum(), mean, scatter / sizes.sum(), coherence, place

    (na, ma, ca, ha, pa), (nb, mb, cb, hb, pb) = moments(one), moments(other)
    affinity, contact, jump = groups.links[:, one][:, :, other].sum(axis=(1, 2)) / np.sqrt(na * nb)
    square = (ma - mb) @ (ma - mb)
    spread = (ma - mb) @ (ca + cb) @ (ma - mb) / square
    gap = (ha * nb + hb * na) / (na + nb) * square / (spread + cost.spread_floor / 100) / cost.gap
    size = na * nb / (na + nb) + cost.floor * gap**2 / (1 + gap**2)
    floor = cost.contact_floor
    edge = ((jump / np.linalg.norm(pa - pb) + floor) / (contact + floor) / cost.sharp_edge) ** 4
    return np.log(
        square
        / (spread + cost.spread_floor) ** cost.spread
        * size**cost.size
        / (affinity + cost.floor) ** cost.affinity
        * (edge + 1e-6)
        / (edge + 1)
    )
