"""What the first `suggest` or `teach` learns of a scene, and keeps for the later rounds."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import _system
from .._base.monitor import Monitor
from .._base.progress import make_reporter
from .._base.types import Array
from .._methods.taught.front import N_FEATURES, WINDOWS, TwofoldFront
from .._methods.taught.lesson import Lesson
from .._methods.taught.rule import Links, TaughtRule, link
from .._methods.taught.sample import draw_sample
from .._methods.taught.space import N_LINKS, Space, learn_space
from .._tiling.labelling import Labelling, label_scene
from .._tiling.lottery import Lottery
from .._tiling.plan import Needs, Plan
from .._tiling.run import Run
from .._tiling.sampling import sample_spectra
from .._tiling.sources import Source, Window
from .._tiling.survey import Survey, survey_scene
from .._tiling.tile import Pixels
from .addresses import Addresses
from .patches import PatchReader
from .pipeline import Resources, fingerprint, running
from .subject import Subject

_SPECTRA = 4_000
_LINK_BYTES = 8 * N_LINKS + 12
_ALGEBRA_BYTES = 32 << 20
_BAND_BYTES = 200_000  # Of the sampled spectra and their copies.
_MOST_REMEMBERED = 50_000


@dataclass(frozen=True, eq=False)
class _Held:
    """A scene in memory, with the links of all its pixels."""

    source: Source
    plan: Plan
    links: Links
    rows: Array
    """Each position's row of the links."""
    tiles: dict[Window, Array]
    """The coordinates of each tile's pixels, whose links are adjacent."""


@dataclass(frozen=True, eq=False)
class _HeldRule:
    """A rule that looks up the links of a whole tile, and so needs no features."""

    rule: TaughtRule
    held: _Held

    @property
    def n_cells(self) -> int:
        return self.rule.n_cells

    def label(self, pixels: Pixels, origin: Array, n_threads: int) -> tuple[Array, Array]:
        start = self.held.rows[self.held.source.positions(pixels.coords[:1])[0]]
        links = self.held.links.select(slice(start, start + len(pixels.coords)))
        return self.rule.label_linked(links, pixels.coords, origin, n_threads)


@dataclass(eq=False)
class Study:
    addresses: Addresses
    resources: Resources
    survey: Survey
    fingerprint: str
    front: TwofoldFront
    space: Space
    lottery: Lottery
    sampled: Array
    """The positions of the space's sample."""
    chances: Array
    held: _Held | None
    remembered: tuple[Array, Links]
    """Unless the scene is held: increasing positions whose links have been found, and those."""
    last_lesson: tuple[bytes, Lesson] | None = None
    """With a digest of its answers."""

    @property
    def n_threads(self) -> int:
        return _system.thread_count(self.resources.n_threads)

    def tickets(self, positions: Array) -> Array:
        return self.lottery.tickets(self.addresses.on_grid(positions))

    def links_at(self, positions: Array) -> Links:
        """Of distinct labelled pixels. It reads only around those that it has not met before."""
        if self.held is not None:
            return self.held.links.select(self.held.rows[positions])
        known, links = self.remembered
        if len(new := np.setdiff1d(positions, known)):
            if len(known) > _MOST_REMEMBERED:
                kept = np.isin(known, np.append(self.sampled, positions))
                known, links = known[kept], links.select(kept)
            read, fresh = self._read_links(new)
            self.remembered = _sorted(np.concatenate([known, read]), Links.joined([links, fresh]))
            known, links = self.remembered
        return links.select(known.searchsorted(positions))

    def label(self, rule: TaughtRule) -> tuple[Labelling, dict[str, float]]:
        if (held := self.held) is None:
            with running(self.addresses.source, rule.needs(self.front), self.resources) as run:
                run.cache = None
                return label_scene(run, self.survey, self.front, rule), run.monitor.timings
        with closing(make_reporter(self.resources.progress)) as reporter:
            run = Run(held.source, held.plan, self.n_threads, Monitor(reporter))
            run.cache = {
                (self.front, window): Pixels(coords[:, :0], coords)
                for window, coords in held.tiles.items()
            }
            labelling = label_scene(run, self.survey, self.front, _HeldRule(rule, held))
        return labelling, run.monitor.timings

    def _read_links(self, positions: Array) -> tuple[Array, Links]:
        source, space, survey = self.addresses.source, self.space, self.survey
        linked = partial(link, space.graph, space.reach, origin=survey.origin, n_threads=1)
        reader = PatchReader(
            self.addresses.on_grid(positions), survey.selection, self.front, linked
        )
        coords, links = zip(*reader.read(source, self.resources), strict=True)
        return source.positions(np.concatenate(coords)), Links.joined(links)


def study_of(subject: Subject) -> Study:
    if "study" not in subject.memo:
        subject.memo["study"] = _learn(subject)
    study: Study = subject.memo["study"]
    return study


def _learn(subject: Subject) -> Study:
    source, state = subject.source, subject.state
    seed = int(state.params.get("random_state") or 0)
    learning = max(_ALGEBRA_BYTES, _BAND_BYTES * len(state.bands))
    needs = Needs(WINDOWS[-1] // 2, 4 * N_FEATURES + _LINK_BYTES, 10 * N_FEATURES, learning)
    with running(source, needs, subject.resources) as run:
        survey = survey_scene(run, state.bands)
        spectra = sample_spectra(run, survey, _SPECTRA)
        front, lottery, sample = draw_sample(run, survey, spectra, seed)
        digest = fingerprint(run, survey, spectra)
        del spectra
        with run.monitor.stage("graph"):
            rng = np.random.default_rng(seed)
            space = learn_space(front, sample, survey.origin, rng, run.n_threads)
            held = _hold(run, survey, front, space) if run.plan.in_memory else None
    positions = source.positions(sample.coords)
    return Study(
        Addresses(source),
        subject.resources,
        survey,
        digest,
        front,
        space,
        lottery,
        positions,
        sample.chances,
        held,
        _sorted(positions, space.sample),
    )


def _hold(run: Run, survey: Survey, front: TwofoldFront, space: Space) -> _Held:
    """Trade the features that the run kept for links."""
    links = Links(*(np.empty((survey.n_valid, *p.shape[1:]), p.dtype) for p in space.sample))
    rows, tiles, start = np.zeros(np.prod(run.source.output_shape), np.int64), {}, 0
    for window in run.windows:
        if (pixels := (run.cache or {}).pop((front, window), None)) is not None:
            found = link(space.graph, space.reach, pixels, survey.origin, run.n_threads)
            stop, tiles[window] = start + len(pixels.coords), pixels.coords
            for whole, part in zip(links, found, strict=True):
                whole[start:stop] = part
            rows[run.source.positions(pixels.coords)] = np.arange(start, start := stop)
    return _Held(run.source, run.plan, links, rows, tiles)


def _sorted(positions: Array, links: Links) -> tuple[Array, Links]:
    order = np.argsort(positions)
    return positions[order], links.select(order)
