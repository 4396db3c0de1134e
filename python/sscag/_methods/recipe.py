"""The default method's constants. `bench/accuracy.py` shows what each is worth."""

from __future__ import annotations

from dataclasses import dataclass

WHITENED, PLAIN = 0, 1


@dataclass(frozen=True)
class Recipe:
    """A pair holds the values at `spatial` 0 and 1; see `between`."""

    whitened_root: bool = True
    whitened_ridge: float = 0.01
    whitened_components: int = 12
    plain_ridge: float = 50.0
    plain_components: int = 8
    gamma: tuple[float, float] = (0.5, 0.03)
    graphs: tuple[tuple[int, float], ...] = ((WHITENED, 1.2), (WHITENED, 0.25), (PLAIN, 0.3))
    """Each graph's view, and the spread of position against that view's at `spatial` 1."""
    thinning: float = 1.5
    """How strongly k-means discounts crowded regions of a continuum."""
    vectors_per_cluster: float = 1.5
    diffusion_steps: float = 3.0
    feature_weight: tuple[float, float] = (4.0, 0.6)
    """The plain view's spread beside the embedding, whose rows have length 1."""
    cluster_counts: tuple[int, int] = (5, 14)
    """Where the chosen `spatial` starts to rise with the number of clusters, and where it ends."""
    kmeans_runs: int = 24
    anchor_steps: int = 3


def between(ends: tuple[float, float], share: float) -> float:
    """The point at `share` of the way, on a log scale."""
    return float(ends[0] ** (1 - share) * ends[1] ** share)


def ramp(value: float, zero: float, one: float) -> float:
    """0 at `zero`, 1 at `one`, linear between and flat beyond."""
    return min(1.0, max(0.0, (value - zero) / (one - zero)))
