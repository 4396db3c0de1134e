// A layer of tiles: fetched when they come into view, and painted through a table of colours.

import { getBytes } from "./api.js";
import { showProblem } from "./dom.js";
import { store } from "./store.js";

const KEPT_TILES = 200;

/** A table for `Layer.paint`, from [red, green, blue, alpha] for each value from 1. */
export function colorTable(colors) {
  const bytes = new Uint8ClampedArray(4 * (colors.length + 1));
  colors.forEach((color, i) => bytes.set(color, 4 * (i + 1)));
  return new Uint32Array(bytes.buffer);
}

export class Layer {
  #tiles = new Map();
  #table = null;
  #requests = new AbortController();

  /** `Values` is the typed array of a tile's bytes. Without a table they are colours already. */
  constructor(name, query, Values, onLoad) {
    Object.assign(this, { name, query, Values, onLoad });
    const { shape, tile } = store.scene;
    this.topLevel = Math.max(0, Math.ceil(Math.log2(Math.max(shape[0], shape[1]) / tile)));
  }

  paint(table) {
    const old = this.#table;
    if (old?.length !== table.length || table.some((color, i) => color !== old[i])) {
      this.#table = table;
    }
  }

  close() {
    this.#requests.abort();
  }

  /** Fetch what `view` needs, and say whether all of it has come. */
  isReady(view) {
    return this.#visible(view).map((place) => this.#tile(place)).every((tile) => tile.values);
  }

  /** `view` has the scene's `left` and `top` at the canvas's corner, `scale`, `width`, `height`. */
  draw(context, view) {
    const side = store.scene.tile;
    const x = (column) => Math.round((column - view.left) * view.scale);
    const y = (row) => Math.round((row - view.top) * view.scale);
    context.imageSmoothingEnabled = false;
    for (const place of this.#visible(view)) {
      const wanted = this.#tile(place);
      const tile = wanted.values ? wanted : this.#coarser(place);
      if (!tile) continue;
      const [top, left] = [wanted.top, wanted.left];
      const bottom = Math.min(top + side * wanted.step, store.scene.shape[0]);
      const right = Math.min(left + side * wanted.step, store.scene.shape[1]);
      const part = [left - tile.left, top - tile.top, right - left, bottom - top];
      const target = [x(left), y(top), x(right) - x(left), y(bottom) - y(top)];
      context.drawImage(this.#canvas(tile), ...part.map((n) => n / tile.step), ...target);
    }
  }

  #visible({ left, top, scale, width, height, density = 1 }) {
    const { shape, tile } = store.scene;
    const level = Math.min(this.topLevel, Math.max(0, Math.floor(Math.log2(density / scale) + 0.3)));
    const span = tile * 2 ** level;
    const range = (from, length, end) => {
      const first = Math.max(0, Math.floor(from / span));
      const stop = Math.ceil(Math.min(from + length / scale, end) / span);
      return Array.from({ length: Math.max(0, stop - first) }, (_, i) => first + i);
    };
    const columns = range(left, width, shape[1]);
    return range(top, height, shape[0]).flatMap((down) => columns.map((i) => [level, down, i]));
  }

  #tile(place) {
    const key = place.join("/");
    const tile = this.#tiles.get(key) ?? this.#fetch(key, place);
    this.#tiles.delete(key); // The map's order is that of last use.
    this.#tiles.set(key, tile);
    if (this.#tiles.size > KEPT_TILES) this.#tiles.delete(this.#tiles.keys().next().value);
    return tile;
  }

  #fetch(key, [level, down, across]) {
    const step = 2 ** level;
    const span = store.scene.tile * step;
    const tile = { step, top: down * span, left: across * span };
    getBytes(`tile/${this.name}/${key}?${this.query}`, this.#requests.signal).then(
      (bytes) => {
        tile.values = new this.Values(bytes);
        this.onLoad();
      },
      (error) => {
        if (error.name === "AbortError" || error.isStale) return;
        showProblem(error);
        setTimeout(() => this.#tiles.delete(key), 2000); // A later drawing tries again.
      },
    );
    return tile;
  }

  #coarser([level, down, across]) {
    for (let up = 1; level + up <= this.topLevel; up++) {
      const tile = this.#tiles.get([level + up, down >> up, across >> up].join("/"));
      if (tile?.values) return tile;
    }
    return null;
  }

  #canvas(tile) {
    const table = this.#table;
    if (tile.canvas && tile.table === table) return tile.canvas;
    const { values, step, left } = tile;
    const width = Math.min(store.scene.tile, Math.ceil((store.scene.shape[1] - left) / step));
    const image = new ImageData(width, values.length / width);
    const colors = new Uint32Array(image.data.buffer);
    if (table) for (let i = 0; i < values.length; i++) colors[i] = table[values[i]];
    else colors.set(values);
    tile.canvas ??= new OffscreenCanvas(image.width, image.height);
    tile.canvas.getContext("2d").putImageData(image, 0, 0);
    tile.table = table;
    return tile.canvas;
  }
}
