"""Brings the scenes of a fit into one form: the same bands and units, and corrected."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.monitor import LAST_STAGE
from .._base.types import Array
from .._base.units import unit_for
from .._base.validity import fill_values
from .._methods.job import Job
from .._tiling.corrections import Corrections, GapFiller, Intake, References
from .._tiling.corrections.intake import typical_size, typical_value
from .._tiling.corrections.matching import BandSet, match_bands
from .._tiling.corrections.normalizing import LEAST_BANDS, baseline_basis
from .._tiling.corrections.precision import large_offsets
from .._tiling.corrections.unpacking import Packing
from .._tiling.joint import JointSource, release
from .._tiling.plan import Needs
from .._tiling.sampling import DISTANT
from .._tiling.sources import CubeSource, Source
from .._tiling.survey import survey_scene
from .pipeline import Session, start_job
from .references import open_reference

_INSPECTED_PIXELS = 2_000
_EXAMPLES = 256


@dataclass(frozen=True)
class Correcting:
    """The arguments that ask for corrections."""

    white: Any = None
    dark: Any = None
    normalize: str | None = None
    gaps: str | None = None

    def __post_init__(self) -> None:
        for name, choices in (("normalize", list(LEAST_BANDS)), ("gaps", ["fill"])):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str) and value in choices):
                listed = " or ".join(f'"{choice}"' for choice in choices)
                raise ValueError(f"{name} (--{name}) must be {listed}, not {value!r}.")

    def references(
        self,
        source: Source,
        order: Array,
        packing: Packing,
        kept: References | None = None,
        shape: tuple[int, int] | None = None,
    ) -> References | None:
        """Those given, and for the rest those that a model `kept`."""
        given = {
            name: open_reference(name, value, source.scene, shape or source.shape, order, packing)
            for name, value in (("white", self.white), ("dark", self.dark))
            if value is not None
        }
        every = {**(kept.given if kept else {}), **given}
        for name, reference in every.items():
            if not reference.fits(source.shape):
                rows, columns, _ = reference.values.shape
                raise ValueError(
                    f"The model's {name} reference is a {reference.kind} of {rows} × {columns} "
                    f"pixels, but this scene has {source.shape[0]} × {source.shape[1]}. Pass the "
                    f"scene's own with {name}= (--{name})."
                )
        if not given:
            return kept
        references = References.of(every.get("white"), every.get("dark"))
        dead = references.dead_shares()[(order >= 0) & source.scene.good_bands[order]]
        if (dead > 0.5).all():
            raise ValueError(
                "The references hold no signal: white must be above dark, and both must have "
                "values. Check that white= (--white) and dark= (--dark) are not swapped."
            )
        if partly := int(np.count_nonzero((dead > 0) & (dead <= 0.5))):
            source.scene._warnings.append(
                f"The references have dead elements in {partly} of the bands. Values under them "
                "are filled from the pixel's other bands, unless that leaves it fewer than half."
            )
        return references


class Preparation:
    """Checks the scenes against each other when it is made, which reads next to nothing."""

    def __init__(
        self, sources: Sequence[Source], names: Sequence[str], correcting: Correcting
    ) -> None:
        self.sources, self.names = sources, names
        self.leader = min(sources, key=lambda source: source.scene.shape[2])
        """The scene whose bands and units the model takes. Others may have more bands."""
        scene, self.dropped = self.leader.scene, dict(self.leader.dropped)
        self.orders = [self._order_of(*pair) for pair in zip(sources, names, strict=True)]
        corrections = self._corrections(correcting)
        is_converted = corrections is not None or len(sources) > 1
        self.intake = Intake(
            scene._packing,
            tuple(scene.band_names) if scene.band_names else None,
            typical_value(self.leader.stored) if is_converted else None,
            corrections,
        )
        self.packings = []
        for source, order in zip(sources, self.orders, strict=True):
            self.packings.append(self.intake.packing_of(source.stored, order))
            if len(sources) > 1:
                release(source.stored.data)

    def source(self, halo: int = 0) -> Source:
        """All the scenes, converted as far as is known."""
        parts = self._parts(marks_missing=False)
        if len({fill_values(part.nodata) for part in parts}) > 1:
            parts = self._parts(marks_missing=True)
        if len(parts) == 1:
            return parts[0]
        cubes = [part for part in parts if isinstance(part, CubeSource)]
        return JointSource(cubes, gap=max(halo, DISTANT))

    def start(self, session: Session, needs: Needs, n_clusters: int | None, seed: int) -> Job:
        """The job over the converted scenes. Afterwards `intake` is complete."""
        if self.intake.corrections is not None:
            session.plan(self.source(), needs)  # Refuses before any work.
            session.monitor.expect({"survey": 1, LAST_STAGE: 8})
            self._inspect(session, self.intake.corrections)
        job = self._job(session, needs, n_clusters, seed)
        level = self.intake.level or typical_size(job.sample.values[:32])
        if (
            offsets := large_offsets(job.sample.values, job.survey.low, job.survey.high)
        ) is not None:
            shift = np.zeros(self.leader.n_bands)
            shift[job.survey.selection.bands] = offsets
            self.intake = replace(self.intake, shift=shift)
            del job
            job = self._job(session, needs, n_clusters, seed)
        examples = job.sample.values[:_EXAMPLES].copy()
        if examples.dtype.itemsize > 4 and unit_for(float(np.abs(examples).max())) == 1:
            examples = examples.astype(np.float32)
        self.intake = replace(self.intake, level=level, examples=examples)
        return job

    def _job(self, session: Session, needs: Needs, n_clusters: int | None, seed: int) -> Job:
        run = session.run(self.source(needs.halo), needs)
        strips = run.in_strips(needs.halo) if needs.learns_from_strips else None
        session.monitor.expect(_stage_costs(needs, run.plan.in_memory, strips is not None))
        return start_job(run, n_clusters, seed, strips)

    def _order_of(self, source: Source, name: str) -> Array:
        leader, scene = self.leader.scene, source.scene
        if source is self.leader:
            return np.arange(scene.shape[2])
        match = match_bands(
            BandSet.of(leader), np.flatnonzero(leader.good_bands), BandSet.of(scene)
        )
        first = self.names[self.sources.index(self.leader)]
        if match.order is None or match.is_unlike:
            raise ValueError(
                f"{name} ({scene.shape[2]} bands) does not belong with {first} "
                f"({leader.shape[2]} bands): it {match.difference}. Leave it out, or keep only "
                "the bands that all share, with bands= (--bands) or wavelength_range= "
                "(--wavelengths)."
            )
        if match.difference:
            scene._warnings.append(
                f"It {match.difference}, so its bands were taken in their order."
            )
        for band, own in enumerate(match.order.tolist()):
            if own in source.dropped:
                self.dropped.setdefault(band, f"{source.dropped[own]} in {name}")
        return match.order

    def _corrections(self, correcting: Correcting) -> Corrections | None:
        leader = self.leader
        # A reference can be a frame only of scenes that all have its shape.
        is_uniform = all(source.shape == leader.shape for source in self.sources)
        shape = leader.shape if is_uniform else (0, leader.shape[1])
        order = np.arange(leader.n_bands)
        references = correcting.references(leader, order, leader.scene._packing, shape=shape)
        if references is not None:
            for source, name in zip(self.sources, self.names, strict=True):
                source.scene._files = tuple(
                    dict.fromkeys(source.scene._files + leader.scene._files)
                )
                if not all(one.fits(source.shape) for one in references.given.values()):
                    raise ValueError(
                        f"{name} is {source.shape[1]} columns wide, but the references have "
                        f"{leader.shape[1]}. Leave it out, or give the references as spectra."
                    )
            for band in np.flatnonzero(references.dead_shares() > 0.5).tolist():
                self.dropped.setdefault(band, "no signal in the references")
        if references or correcting.normalize or correcting.gaps:
            return Corrections(references, correcting.gaps, correcting.normalize)
        return None

    def _parts(self, marks_missing: bool) -> list[Source]:
        parts: list[Source] = []
        for source, order, packing in zip(self.sources, self.orders, self.packings, strict=True):
            marks = marks_missing and source.nodata is not None
            parts.append(
                source.converted(self.intake.conversion(source.stored, order, packing, marks))
            )
            parts[-1].dropped = self.dropped
        return parts

    def _inspect(self, session: Session, corrections: Corrections) -> None:
        """Filling and normalising span the bands, so a pass must first find those that count."""
        run = session.run(self.source(), Needs(0, 0, 0, 0), is_reread=False)
        survey = survey_scene(run, n_drawn=_INSPECTED_PIXELS, admits_gaps=True)
        bands, normalize = survey.selection.bands, corrections.normalize
        if normalize and len(bands) < LEAST_BANDS[normalize]:
            raise ValueError(
                f'normalize="{normalize}" needs {LEAST_BANDS[normalize]} bands or more, and '
                f"{len(bands)} hold data here. Leave it out."
            )
        for band, reason in survey.dropped_bands.items():
            if normalize or band not in survey.constants:
                self.dropped[band] = reason
        assert survey.drawn is not None
        with run.monitor.stage("corrections"):
            corrections = replace(corrections, bands=bands, filler=GapFiller.learn(survey.drawn))
        if normalize == "baseline":
            corrections = replace(
                corrections, basis=baseline_basis(bands, self.leader.scene.wavelengths)
            )
        self.intake = replace(self.intake, corrections=corrections)


def _stage_costs(needs: Needs, keeps_features: bool, in_strips: bool) -> dict[str, float]:
    """In reads of the scene."""
    costs = {"survey": 1.0, "sampling": 0.7, "features": 2.0, **needs.stage_costs}
    if in_strips:
        return {**{stage: cost / 5 for stage, cost in costs.items()}, LAST_STAGE: 3}
    return {**costs, LAST_STAGE: 1.5 if keeps_features else max(3, *costs.values())}
