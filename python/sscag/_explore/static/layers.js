// Which layers are on show, and in which colours.

import { isAnswering, showsTaught, shownLegend, shownQuery, store } from "./store.js";
import { Layer, colorTable } from "./tiles.js";

const VEIL = [20, 24, 30, 215];
const RAMP = [[40, 16, 80], [140, 40, 120], [225, 90, 80], [250, 175, 90], [255, 250, 205]];

export const confidenceColors = Array.from({ length: 255 }, (_, i) => {
  const place = (i / 255) * (RAMP.length - 1);
  const [low, high] = RAMP.slice(Math.floor(place));
  return [...low.map((value, channel) => value + (place % 1) * (high[channel] - value)), 255];
});
const confidenceTable = colorTable(confidenceColors);

/** Shows the last layer until its successor has loaded, so that a new map does not flicker. */
class Slot {
  shown = null;
  next = null;

  constructor(onLoad) {
    this.onLoad = onLoad;
  }

  want(name, query, Values) {
    const matches = (layer) => layer?.name === name && layer.query === query;
    if (matches(this.next)) return this.next;
    this.next?.close();
    this.next = matches(this.shown) ? null : new Layer(name, query, Values, this.onLoad);
    return this.next ?? this.shown;
  }

  advance(view) {
    if (this.next && (this.next.isReady(view) || !this.shown)) {
      this.shown?.close();
      [this.shown, this.next] = [this.next, null];
    }
    return this.shown;
  }
}

export class Layers {
  #leaves;
  #slots;

  constructor(onLoad) {
    this.#leaves = new Layer("leaves", "", Uint16Array, onLoad);
    const slot = () => new Slot(onLoad);
    this.#slots = { image: slot(), classes: slot(), confidence: slot() };
  }

  get image() {
    return this.#slots.image.shown;
  }

  /** The layers to draw for `view`, from the bottom, each with its opacity. */
  stack(view) {
    const { image, confidence } = this.#slots;
    image.want("image", `bands=${store.bands}`, Uint32Array);
    const stack = [[image.advance(view), 1]];
    if (store.layer === "confidence") {
      confidence.want("confidence", shownQuery(), Uint8Array).paint(confidenceTable);
      stack.push([confidence.advance(view), store.opacity]);
    }
    if (store.layer === "map" || highlighted().size) stack.push([this.#map(view), 1]);
    return stack;
  }

  isSettled(view) {
    const isReady = ([layer]) => layer.isReady(view);
    const used = { image: true, classes: showsTaught(), confidence: store.layer === "confidence" };
    used.classes &&= store.layer === "map";
    const isWaiting = Object.entries(this.#slots).some(([name, slot]) => used[name] && slot.next);
    return this.stack(view).every(isReady) && !isWaiting;
  }

  #map(view) {
    const lit = highlighted();
    const alpha = store.layer === "map" ? 255 * store.opacity : 0;
    const colors = shownLegend().map(({ color }, id) =>
      lit.size && !lit.has(id) ? VEIL : [...color, alpha],
    );
    if (showsTaught()) {
      this.#slots.classes.want("classes", shownQuery(), Uint16Array).paint(colorTable(colors));
      return this.#slots.classes.advance(view);
    }
    this.#leaves.paint(colorTable(store.state.clusterOfLeaf.map((id) => colors[id])));
    return this.#leaves;
  }
}

function highlighted() {
  if (isAnswering() && !showsTaught()) return new Set();
  return new Set([store.hovered, store.pinned, ...store.ticked].filter((id) => id !== null));
}
