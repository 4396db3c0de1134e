// A chart of spectra against wavelength, or band number.

import { $, rgb } from "./dom.js";
import { store } from "./store.js";

const BOX = { left: 40, right: 280, top: 6, bottom: 110 };
const DENSE_BANDS = 50;

function shape(tag, attributes, text = "") {
  const made = document.createElementNS($("spectrum").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

/** Round numbers within the values' range, and the function from a value to its place. */
function axis(values, from, to, leastStep = 0) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (low === high) [low, high] = [low - (Math.abs(low) || 1), high + (Math.abs(high) || 1)];
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const round = [1, 2, 5, 10].map((n) => n * power).find((size) => (high - low) / size <= 5);
  const step = Math.max(leastStep, round);
  const first = Math.ceil(low / step);
  const ticks = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
  return { ticks, place: (value) => from + ((value - low) / (high - low)) * (to - from) };
}

function label(value) {
  const plain = String(Number(value.toPrecision(10)));
  return plain.length > 6 ? Number(value.toPrecision(3)).toExponential() : plain;
}

/** Each line has `values` for every band, a `color` and a `width`. Unused bands leave gaps. */
export function drawSpectra(lines) {
  const { wavelengths, unusedBands } = store.scene;
  const unused = new Set(unusedBands);
  const places = wavelengths ?? [...lines[0].values.keys()];
  const bands = [...places.keys()].sort((a, b) => places[a] - places[b]);
  const has = (values, band) => band !== undefined && values[band] !== null && !unused.has(band);
  const shown = lines.flatMap(({ values }) => values.filter((_, band) => has(values, band)));
  if (!shown.length) return $("spectrum").replaceChildren();
  const x = axis(places.filter((_, band) => !unused.has(band)), BOX.left, BOX.right, wavelengths ? 0 : 1);
  const y = axis(shown, BOX.bottom, BOX.top);

  // A hole in dense bands, as where water absorbs, is not bridged.
  const steps = bands.map((band, i) => places[band] - places[bands[i - 1] ?? band]);
  const widest = bands.length < DENSE_BANDS ? Infinity : 5 * [...steps].sort((a, b) => a - b)[steps.length >> 1];

  const text = (left, top, anchor, words) => shape("text", { x: left, y: top, "text-anchor": anchor }, words);
  const trace = (values) =>
    bands.map((band, i) => {
      if (!has(values, band)) return "";
      const point = `${x.place(places[band]).toFixed(1)} ${y.place(values[band]).toFixed(1)}`;
      return has(values, bands[i - 1]) && steps[i] <= (widest || Infinity) ? `L${point}` : `M${point}h0`;
    });
  $("spectrum").replaceChildren(
    ...y.ticks.flatMap((tick) => [
      shape("line", { x1: BOX.left, x2: BOX.right, y1: y.place(tick), y2: y.place(tick) }),
      text(BOX.left - 4, y.place(tick) + 3.5, "end", label(tick)),
    ]),
    ...x.ticks.map((tick) => text(Math.min(x.place(tick), 275), BOX.bottom + 14, "middle", label(tick))),
    text((BOX.left + BOX.right) / 2, BOX.bottom + 27, "middle", wavelengths ? "Wavelength (nm)" : "Band"),
    ...lines.map(({ values, color, width }) =>
      shape("path", { d: trace(values).join(""), stroke: rgb(color), "stroke-width": width }),
    ),
  );
}
