// Chooses the layers on show, and their colours.

import { bytesOf } from "./dom.js";
import { isAnswering, mapQuery, shownColors, showsTaught, store } from "./store.js";
import { emptyHistograms, stretchPainter } from "./stretch.js";
import { Layer } from "./tiles.js";

const VEIL = [20, 24, 30, 215]; // Covers all but the highlighted classes.
const RAMP = [[40, 16, 80], [140, 40, 120], [225, 90, 80], [250, 175, 90], [255, 250, 205]];
const STILL_MS = 120; // The image is stretched anew once the view has rested for so long.
const LEAST_STRETCHED_SIDE = 96; // Stretching fewer pixels would only show their noise.

export const confidenceColors = Array.from({ length: 255 }, (_, i) => {
  const position = (i / 255) * (RAMP.length - 1);
  const [low, high] = RAMP.slice(Math.floor(position));
  return [...low.map((value, channel) => value + (position % 1) * (high[channel] - value)), 255];
});

/** Keeps a layer on show until its successor has loaded, so that a new map does not flicker. */
class DoubleBuffer {
  shown = null;
  next = null;

  constructor(onLoad) {
    this.onLoad = onLoad;
  }

  /** Give the layer with these settings, which may still be loading. */
  want(settings) {
    const matches = (layer) => layer?.name === settings.name && layer.query === settings.query;
    if (matches(this.next)) return this.next;
    this.next?.close();
    this.next = matches(this.shown) ? null : new Layer(settings, this.onLoad);
    return this.next ?? this.shown;
  }

  /** Give the layer to draw now. */
  current(view) {
    if (this.next && (this.next.isReady(view) || !this.shown)) {
      this.shown?.close();
      [this.shown, this.next] = [this.next, null];
    }
    return this.shown;
  }
}

export class Layers {
  #redraw;
  #leaves;
  #buffers;
  #stretch = { applied: null, wanted: null, wantedSince: 0, isJump: false, layer: null, method: null };

  constructor(redraw) {
    this.#redraw = redraw;
    this.#leaves = new Layer({ name: "leaves", query: "", Values: Uint16Array }, redraw);
    const buffer = () => new DoubleBuffer(redraw);
    this.#buffers = { image: buffer(), classes: buffer(), confidence: buffer() };
  }

  get image() {
    return this.#buffers.image.shown;
  }

  /** List the [layer, opacity] to draw for a view, from the bottom. */
  stack(view) {
    const { image, confidence } = this.#buffers;
    image.want({ name: "image", query: `bands=${store.display.bands}`, Values: Uint16Array });
    const stack = [[image.current(view), 1]];
    this.#stretchImage(view);
    if (store.isChecking) return stack;
    if (store.layer === "confidence") {
      confidence.want(mapSettings("confidence", Uint8Array)).setColors(confidenceColors);
      stack.push([confidence.current(view), store.opacity]);
    }
    if (store.layer === "map" || highlighted().size) stack.push([this.#map(view), 1]);
    return stack;
  }

  /** Say whether a stack is final: no tile, successor or stretch is still to come. */
  isSettled(view, stack) {
    const layers = stack.map(([layer]) => layer);
    const isWaiting = Object.values(this.#buffers).some(({ shown, next }) => next && layers.includes(shown));
    const isStretched = this.#stretch.applied === this.#stretch.wanted;
    return layers.every((layer) => layer.isReady(view)) && !isWaiting && isStretched;
  }

  #map(view) {
    const lit = highlighted();
    // A map of one class tells nothing, and would hide the ground on which to answer a second.
    const fading = showsTaught() && store.taught.legend.length === 1 ? 0.25 : 1;
    const alpha = store.layer === "map" ? 255 * store.opacity * fading : 0;
    const colors = shownColors().map((color, id) => (lit.size && !lit.has(id) ? VEIL : [...bytesOf(color), alpha]));
    if (showsTaught()) {
      this.#buffers.classes.want(mapSettings("classes", Uint16Array)).setColors(colors);
      return this.#buffers.classes.current(view);
    }
    // Any cut of the tree is only another colouring of its leaves, so the slider fetches no tile.
    this.#leaves.setColors(store.state.clusterOfLeaf.map((id) => colors[id]));
    return this.#leaves;
  }

  #stretchImage(view) {
    const [layer, state, { stretch: method, followsView }] = [this.image, this.#stretch, store.display];
    const area = followsView ? widened(view) : wholeScene();
    const key = JSON.stringify([layer.query, method, area]);
    const hasRested = performance.now() - state.wantedSince >= STILL_MS;
    if (key !== state.wanted) {
      // A single jump is stretched at once, and a drag when it ends.
      Object.assign(state, { wanted: key, wantedSince: performance.now(), isJump: hasRested });
      if (!hasRested) setTimeout(this.#redraw, STILL_MS + 10);
    }
    const isUrgent = state.layer !== layer || state.method !== method;
    const isStill = state.isJump || performance.now() - state.wantedSince >= STILL_MS;
    if (key === state.applied && !isUrgent) return;
    if (!(isUrgent || isStill) || !layer.isReady(area)) return;
    const histograms = emptyHistograms();
    layer.countValues(area, histograms);
    const painter = stretchPainter(histograms, method);
    if (painter) layer.setPainter(painter);
    Object.assign(state, { applied: key, layer, method });
  }
}

function mapSettings(name, Values) {
  return { name, query: mapQuery(), Values, isDraft: showsTaught() && !store.taught.isFinished };
}

function widened(view) {
  const least = LEAST_STRETCHED_SIDE * view.scale;
  const [width, height] = [Math.max(view.width, least), Math.max(view.height, least)];
  const left = view.left - (width - view.width) / 2 / view.scale;
  return { ...view, width, height, left, top: view.top - (height - view.height) / 2 / view.scale };
}

function wholeScene() {
  const [rows, columns] = store.scene.shape;
  const scale = Math.min(1, 200 / Math.sqrt(rows * columns));
  return { top: 0, left: 0, scale, width: columns * scale, height: rows * scale };
}

/** Give the ids that the legend highlights. */
function highlighted() {
  if (isAnswering() && !showsTaught()) return new Set();
  return new Set([store.hovered, store.pinned, ...store.ticked].filter((id) => id !== null));
}
