"""The constants of the classifier and of the choice of questions.

The other modules keep only bounds on work, numerical floors and fixed statistical conventions.
`bench/answers.py parts` shows what each part adds to the accuracy.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple


class MNFSettings(NamedTuple):
    """The arguments of `fit_mnf` for one projection of the spectra."""

    root: bool
    ridge: float
    n_components: int


class View(NamedTuple):
    """One way to describe a pixel: a projection, and what is done with its surroundings."""

    projection: int
    """The index in `Hyperparameters.projections`."""
    kind: Literal["pixel", "filtered", "texture"]
    n_passes: int = 0
    """How many of the default method's filter windows are used."""
    gamma: float = 0.0
    """How sharply the first pass of the edge-preserving filter stops at edges."""


@dataclass(frozen=True)
class Hyperparameters:
    """The constants that shape a taught map, or the questions. None of them is an option."""

    # Features.
    projections: tuple[MNFSettings, ...] = (
        MNFSettings(root=True, ridge=0.01, n_components=14),
        MNFSettings(root=True, ridge=1.0, n_components=10),
        MNFSettings(root=False, ridge=50.0, n_components=8),
    )
    """A full MNF, the default method's projection, and nearly plain principal components."""
    views: tuple[View, ...] = (
        View(0, "filtered", 3, 0.15),
        View(1, "filtered", 3, 0.25),
        View(0, "pixel"),
        View(1, "pixel"),
        View(2, "pixel"),
        View(1, "texture", 2),
    )
    """The anchors lie in the first. The second is the default method's features."""
    n_texture_components: int = 4
    """The components whose local mean and standard deviation make up the texture."""

    # The sample of the scene.
    n_sampled: int = 4_000
    """The pixels of the even sample. Up to half as many again are drawn for being unusual."""
    n_anchors: int = 128
    """The k-means centres that stand for the scene's kinds of pixel."""
    novelty_margin: float = 4.0
    """A squared distance to the nearest anchor is ordinary up to so many 99th percentiles."""

    # The regression.
    n_fitted: int = 4_000
    """The most answered pixels that are fitted."""
    n_centres: tuple[int, int] = (128, 512)
    """The least and most kernel centres. The time to label a pixel grows with their number."""
    cell_size: int = 8
    """Answers of one class in a square with this side are not independent evidence."""
    decay: float = 0.6
    """Each view's kernel is exp(−decay × distance), where the scene's spread is 1."""
    noise: float = 0.05
    """The variance of an answer about the truth, where the kernel's variance is 1."""
    intercept_variance: float = 0.3
    """The prior variance of each class's constant score."""
    imbalance_correction: float = 0.06
    """What a class's score gains for each factor of e by which it has fewer answers."""
    few_answers: float = 10.0
    """Classes with more lone answers than this, or their worth in polygons, count as balanced."""
    shrinkage: float = 0.3
    """Added to the within-class covariance in every direction, as a multiple of its mean."""
    weight_power: float = 3.0
    """A view's weight is its cross-validation error to the power of minus this."""
    even_weight: float = 0.25
    """The part of the weight that all views share alike, for what cross-validation cannot see."""
    doubt_margin: float = 0.5
    """An answer is doubtful if the others give it to another class by so wide a margin."""
    overruling_z_score: float = 3.0
    """A doubtful answer is ignored if that margin is so many standard deviations."""

    # The questions.
    n_candidates: int = 1_200
    """The pixels among which the questions are planned."""
    area_power: float = 0.7
    """A group of like pixels is worth its area to this power, so that small classes count."""

    # Rare materials.
    anomaly_threshold: float = 3.0
    """A spectrum is anomalous if its reconstruction error is so many times the median."""
    rare_share: float = 0.02
    """The most of a scene that a rare material covers, and its weight in the projections."""
    rare_gap: float = 2.5
    """How many times its own width a rare material lies from all others."""
    questions_per_rare_material: int = 4
    """At most one in so many questions goes to a rare material that has not been asked about."""
