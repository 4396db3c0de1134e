// A layer of the map: a pyramid of tiles, which are fetched as they come into view.
//
// A "view" is the part of the scene that a canvas shows. It has the scene's `left` and `top` at the
// canvas's corner, the canvas's `width` and `height`, and `scale` canvas pixels for a scene pixel.

import { getBytes } from "./api.js";
import { showProblem } from "./dom.js";
import { store } from "./store.js";

const KEPT_TILES = 200;
const SAMPLED_PIXELS = 40000;

export class Layer {
  #tiles = new Map(); // In the order of their last use.
  #requests = new AbortController();
  #painter = null;
  #colorKey = null;

  /**
   * `name` and `query` make the address of a tile, and `Values` is the typed array of its bytes.
   * A draft is labelled on demand, so its tiles are smaller and coarser. `onLoad` redraws the page.
   */
  constructor({ name, query, Values, isDraft = false }, onLoad) {
    Object.assign(this, { name, query, Values, isDraft, onLoad });
    const { shape, tile, draftTile } = store.scene;
    this.side = isDraft ? draftTile : tile;
    this.topLevel = Math.max(0, Math.ceil(Math.log2(Math.max(shape[0], shape[1]) / this.side)));
  }

  /** Set the function that writes a tile's values into an array of packed RGBA colours. */
  setPainter(painter) {
    this.#painter = painter;
  }

  /** Paint each value from 1 in its [red, green, blue, alpha], and leave 0 transparent. */
  setColors(colors) {
    if (this.#colorKey === String(colors)) return;
    this.#colorKey = String(colors);
    const table = new Uint32Array(new Uint8ClampedArray([0, 0, 0, 0, ...colors.flat()]).buffer);
    this.setPainter((values, painted) => {
      for (let i = 0; i < values.length; i++) painted[i] = table[values[i]];
    });
  }

  close() {
    this.#requests.abort();
  }

  /** Fetch the tiles of a view, and say whether all have come. */
  isReady(view) {
    return this.#indicesIn(view).map((index) => this.#tile(index)).every((tile) => tile.values);
  }

  /** Count the values of an even sample of the view's pixels, in a histogram for each plane. */
  countValues(view, histograms) {
    for (const index of this.#indicesIn(view)) {
      const { values, top, left, step, width, height } = this.#tile(index);
      if (!values) continue;
      const range = (from, length, start, size) => [
        Math.max(0, Math.floor((from - start) / step)),
        Math.min(size, Math.ceil((from + length / view.scale - start) / step)),
      ];
      const [[firstRow, endRow], [firstColumn, endColumn]] = [
        range(view.top, view.height, top, height),
        range(view.left, view.width, left, width),
      ];
      const inView = (view.width * view.height) / (view.scale * step) ** 2;
      const inScene = (store.scene.shape[0] * store.scene.shape[1]) / step ** 2;
      const stride = Math.max(1, Math.floor(Math.sqrt(Math.min(inView, inScene) / SAMPLED_PIXELS)));
      histograms.forEach((histogram, plane) => {
        for (let row = firstRow; row < endRow; row += stride) {
          const start = (plane * height + row) * width;
          for (let column = firstColumn; column < endColumn; column += stride) histogram[values[start + column]]++;
        }
      });
    }
  }

  /** Draw the view. A coarser tile stands in for one that has not come yet. */
  draw(context, view) {
    if (!this.#painter) return;
    const x = (column) => Math.round((column - view.left) * view.scale);
    const y = (row) => Math.round((row - view.top) * view.scale);
    context.imageSmoothingEnabled = false;
    for (const index of this.#indicesIn(view)) {
      const wanted = this.#tile(index);
      const tile = wanted.values ? wanted : this.#coarserTile(index);
      if (!tile) continue;
      const { top, left, step } = wanted;
      const bottom = Math.min(top + this.side * step, store.scene.shape[0]);
      const right = Math.min(left + this.side * step, store.scene.shape[1]);
      const part = [left - tile.left, top - tile.top, right - left, bottom - top];
      const target = [x(left), y(top), x(right) - x(left), y(bottom) - y(top)];
      context.drawImage(this.#painted(tile), ...part.map((n) => n / tile.step), ...target);
    }
  }

  /** List the [level, down, across] of each tile in a view. */
  #indicesIn({ left, top, scale, width, height, density = 1 }) {
    const { shape } = store.scene;
    const exactLevel = Math.log2(density / scale) + (this.isDraft ? 1.3 : 0.3);
    const level = Math.min(this.topLevel, Math.max(0, Math.floor(exactLevel)));
    const span = this.side * 2 ** level;
    const range = (from, length, end) => {
      const first = Math.max(0, Math.floor(from / span));
      const stop = Math.ceil(Math.min(from + length / scale, end) / span);
      return Array.from({ length: Math.max(0, stop - first) }, (_, i) => first + i);
    };
    const columns = range(left, width, shape[1]);
    return range(top, height, shape[0]).flatMap((down) => columns.map((across) => [level, down, across]));
  }

  #tile(index) {
    const key = index.join("/");
    const tile = this.#tiles.get(key) ?? this.#fetch(key, index);
    this.#tiles.delete(key);
    this.#tiles.set(key, tile);
    if (this.#tiles.size > KEPT_TILES) this.#tiles.delete(this.#tiles.keys().next().value);
    return tile;
  }

  #fetch(key, [level, down, across]) {
    const [step, [rows, columns]] = [2 ** level, store.scene.shape];
    const [top, left] = [down * this.side * step, across * this.side * step];
    const size = (start, end) => Math.min(this.side, Math.ceil((end - start) / step));
    const tile = { step, top, left, height: size(top, rows), width: size(left, columns) };
    const query = this.isDraft ? `${this.query}&small=1` : this.query;
    getBytes(`tile/${this.name}/${key}?${query}`, this.#requests.signal).then(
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

  #coarserTile([level, down, across]) {
    for (let up = 1; level + up <= this.topLevel; up++) {
      const tile = this.#tiles.get([level + up, down >> up, across >> up].join("/"));
      if (tile?.values) return tile;
    }
    return null;
  }

  #painted(tile) {
    if (tile.painter === this.#painter) return tile.canvas;
    const image = new ImageData(tile.width, tile.height);
    this.#painter(tile.values, new Uint32Array(image.data.buffer));
    tile.canvas ??= new OffscreenCanvas(tile.width, tile.height);
    tile.canvas.getContext("2d").putImageData(image, 0, 0);
    tile.painter = this.#painter;
    return tile.canvas;
  }
}
