"""The default method's constants. `bench/accuracy.py` shows what each is worth."""

from __future__ import annotations

from dataclasses import dataclass

WHITENED, PLAIN = 0, 1


@dataclass(frozen=True)
class Recipe:
    """`gamma` and `feature_weight` hold their values at `spatial` 0 and 1; see `between`."""

    whitened_root: bool = True
    whitened_ridge: float = 0.01
    whitened_components: int = 12
    plain_ridge: float = 50.0
    plain_components: int = 8
    gamma: tuple[float, float] = (0.5, 0.03)
    graphs: tuple[tuple[int, float], ...] = ((WHITENED, 0.25), (WHITENED, 1.2), (PLAIN, 0.45))
    """Each graph's view, and the spread of position against that view's at `spatial` 1."""
    spare_vectors: float = 1.0
    """Singular vectors beyond one for each cluster, as a share of the clusters."""
    diffusion_steps: float = 3.0
    feature_weight: tuple[float, float] = (4.0, 0.6)
    """The plain view's spread beside the embedding, whose rows have length 1."""
    thinning: float = 2.0
    """How strongly k-means discounts what is crowded in the first graph."""
    consensus: bool = True

    # For each cue: where it switches its effect off, and where it allows all of it; see `ramp`.
    grain: tuple[float, float] = (0.7, 0.35)
    cluster_counts: tuple[float, float] = (5, 14)
    overlap: tuple[float, float] = (0.05, 0.15)
    locality: tuple[float, float] = (0.25, 0.5)
    """This one governs position alone."""
    continuum: tuple[float, float] = (0.25, 0.35)
    """Of the overlap again. It governs the thinning."""


def between(ends: tuple[float, float], share: float) -> float:
    """The point at `share` of the way, on a log scale."""
    return float(ends[0] ** (1 - share) * ends[1] ** share)


def ramp(value: float, zero: float, one: float) -> float:
    """0 at `zero`, 1 at `one`, linear between and flat beyond."""
    return min(1.0, max(0.0, (value - zero) / (one - zero)))
