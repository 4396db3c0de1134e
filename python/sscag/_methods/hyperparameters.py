"""The constants of the default method, in the order in which a fit uses them.

Users cannot set these. `bench/accuracy.py` measures what each part is worth, and docs/method.md
explains the steps. Accuracy is flat around these values, so tuning them further gains nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from .._algorithms.hierarchy import MergeCost


@dataclass(frozen=True)
class Hyperparameters:
    """Every constant of the default method that is not a keyword of `sscag.fit`.

    Distances between features are in units of the typical distance between adjacent pixels.
    """

    # Screening the sample of spectra (mnf.py).
    outlier_spreads: float = 8.0
    """A value is extreme if it lies so many 10th-to-90th-percentile ranges from the median."""
    min_bright_share: float = 0.003
    """Extreme spectra are kept, as a bright material, if they form patches of this total share."""
    min_repeated_share: float = 0.05
    """One spectrum that is repeated in this share of a varied scene is left out, as a fill."""

    # The projection (mnf.py).
    root: bool = True
    """Whether to take square roots first, which evens out the noise of dark and bright pixels."""
    n_bins: int = 64
    """Adjacent bands are summed until about so many are left."""
    ridge: float = 1.0
    """Regularises both whitening steps: a multiple of the mean variance, added on the diagonal."""
    n_components: int = 10
    """How many MNF components are kept."""
    unseen_band_distance: float = 30.0
    """How far the whole range of a band moves a pixel, if the band is constant in the sample."""

    # A large plain background (background.py).
    background_share: float = 0.6
    """The least share of the scene that counts as a large background."""
    background_variation: float = 2.0
    """A plain background varies at most so many times as much, in variance, as its noise."""
    background_contrast: float = 25.0
    """The median squared distance of the other pixels from it, in multiples of its variance."""
    background_in_spectra: float = 0.02
    """The share to which such a background is thinned in the sample for the projection."""
    background_in_features: float = 0.15
    """The share to which it is thinned in the sample for the anchors and the tree."""
    max_background_radius: float = 6.0
    """The components shrink until the background's noise stays within this squared distance."""

    # The spatial filter (hierarchical.py).
    max_unrelated_ratio: float = 0.85
    """A scene is an image if adjacent pixels differ by less than this share of what any two do."""
    fine_grain_correlation: float = 0.35
    """A scene is fine-grained if pixels four apart correlate less than this..."""
    fine_grain_decay: float = 0.6
    """...and less than this multiple of the correlation of adjacent pixels."""
    windows: tuple[int, ...] = (3, 5, 9)
    """The side of the filter's window in each pass. A fine-grained scene gets only the first."""
    gamma: float = 0.25
    """How sharply the first pass ignores unlike pixels. It halves at `spatial=1`."""

    # The anchors (hierarchical.py).
    n_sampled: int = 24_000
    """About how many pixels the anchors and the tree are learned from."""
    pixels_per_anchor: int = 8
    """A small scene gets fewer anchors, so that each has so many pixels to show its spread..."""
    min_anchors: int = 64
    """...but no fewer than this."""
    position: float = 0.25
    """The spread of a pixel's position against that of its features, at `spatial=1`."""

    # The tree (anchor_tree.py and hierarchical.py).
    edge: float = 2.0
    """Neighbours whose squared distance is so many times the median are parted by an edge."""
    overlap: float = 0.01
    """The weight of the anchor graph in the affinity of two groups, against that of adjacency."""
    cost: MergeCost = field(default_factory=MergeCost)
    """The exponents and floors in the cost of merging two groups."""
    n_coarse_clusters: int = 20
    """A second tree is built after whitening within so many clusters of the first. 0 skips it."""
    max_auto_clusters: int = 30
    """The most clusters that `n_clusters="auto"` chooses."""
    n_auto_trees: int = 5
    """How many trees, from different anchors, `n_clusters="auto"` averages its scores over."""

    # Novelty, and materials that the sample missed (assigners.py and missed_materials.py).
    reach: float = 9.0
    """A pixel is novel beyond a squared distance of so many times the median leaf's variance..."""
    wide_reach: float = 3.0
    """...or so many times the variance of the pixel's leaf, if that is farther."""
    noise_reach: float = 1.5
    """No pixel is novel within this squared distance, which the noise alone can cause."""
    min_patch_squares: int = 8
    """A missed material must cover so many 2×2 squares of pixels, which may overlap."""
    max_new_anchors: int = 16
    """The most anchors that missed materials get in one round."""
    max_rounds: int = 3
    """How often at most the scene is labelled again, because a missed material was found."""


HYPERPARAMETERS = Hyperparameters()
