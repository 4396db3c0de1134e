// A chart of spectra against wavelength, band name or band number.

import { $ } from "./dom.js";
import { store } from "./store.js";

const BOX = { left: 40, right: 270, top: 6, bottom: 110 };
const DENSE_BANDS = 50;
const MOST_NAMED_BANDS = 16; // A scene with more bands than this, and with wavelengths, gets an axis in nm.
const LETTER_WIDTH = 6.2;

function svgElement(tag, attributes, text = "") {
  const made = document.createElementNS($("spectrum").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

/** Make an axis: round `ticks` within the values' range, and the function that places a value. */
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

/** Choose the ticks of an axis of named bands: as many [position, name] as fit, shortened if need be. */
function namedTicks(bands, place) {
  const names = bands.map((band) => store.scene.bandNames[band] || String(band));
  // What all names start with, such as "SR_" or a product's id, tells no band from another.
  let prefix = names.length > 1 ? (names[0].match(/^.*[_ .-]/)?.[0] ?? "") : "";
  while (!names.every((name) => name.startsWith(prefix) && name !== prefix) && prefix) {
    prefix = prefix.slice(0, -1).match(/^.*[_ .-]/)?.[0] ?? "";
  }
  const short = names.map((name) => name.slice(prefix.length)).map((name) => (name.length > 9 ? `${name.slice(0, 8)}…` : name));
  const spacing = (BOX.right - BOX.left) / Math.max(1, bands.length - 1);
  const isSlanted = Math.max(...short.map(({ length }) => length)) * LETTER_WIDTH > spacing - 3;
  const every = isSlanted ? Math.ceil(14 / spacing) : 1;
  return { isSlanted, ticks: bands.map((band, i) => [place(band), short[i]]).filter((_, i) => i % every === 0) };
}

/** Space the bands evenly. Named bands go in order of wavelength, with no room for unused ones. */
function evenPlaces(unused, isNamed) {
  const { wavelengths, shape } = store.scene;
  const bands = [...Array(shape[2]).keys()];
  if (!isNamed) return bands;
  const used = bands.filter((band) => !unused.has(band));
  if (wavelengths) used.sort((a, b) => wavelengths[a] - wavelengths[b]);
  return bands.map((band) => used.indexOf(band));
}

/** Draw lines, each with `values` for every band, a `color` and a `width`. Unused bands leave gaps. */
export function drawSpectra(lines) {
  const { bandNames, unusedBands, shape } = store.scene;
  const isNamed = bandNames?.some(Boolean) && (!store.scene.wavelengths || shape[2] <= MOST_NAMED_BANDS);
  const wavelengths = isNamed ? null : store.scene.wavelengths;
  const unused = new Set(unusedBands);
  const places = wavelengths ?? evenPlaces(unused, isNamed);
  const bands = [...places.keys()].sort((a, b) => places[a] - places[b]);
  const has = (values, band) => band !== undefined && values[band] !== null && !unused.has(band);
  const shown = lines.flatMap(({ values }) => values.filter((_, band) => has(values, band)));
  if (!shown.length) return $("spectrum").replaceChildren();
  const x = axis(places.filter((_, band) => !unused.has(band)), BOX.left, BOX.right, wavelengths ? 0 : 1);
  const y = axis(shown, BOX.bottom, BOX.top);

  // A hole in dense bands, as where water absorbs, is not bridged.
  const steps = bands.map((band, i) => places[band] - places[bands[i - 1] ?? band]);
  const widest = bands.length < DENSE_BANDS ? Infinity : 5 * [...steps].sort((a, b) => a - b)[steps.length >> 1];

  const text = (left, top, anchor, words) => svgElement("text", { x: left, y: top, "text-anchor": anchor }, words);
  const trace = (values) =>
    bands.map((band, i) => {
      if (!has(values, band)) return "";
      const point = `${x.place(places[band]).toFixed(1)} ${y.place(values[band]).toFixed(1)}`;
      return has(values, bands[i - 1]) && steps[i] <= (widest || Infinity) ? `L${point}` : `M${point}h0`;
    });
  let labels = [
    ...x.ticks.map((tick) => text(Math.min(x.place(tick), 275), BOX.bottom + 14, "middle", label(tick))),
    text((BOX.left + BOX.right) / 2, BOX.bottom + 27, "middle", wavelengths ? "Wavelength (nm)" : "Band"),
  ];
  if (isNamed) {
    const used = bands.filter((band) => !unused.has(band));
    const { isSlanted, ticks } = namedTicks(used, (band) => x.place(places[band]));
    labels = ticks.map(([left, name]) => {
      const top = BOX.bottom + (isSlanted ? 9 : 15);
      const made = text(left, top, isSlanted ? "end" : "middle", name);
      if (isSlanted) made.setAttribute("transform", `rotate(-28 ${left} ${top})`);
      return made;
    });
  }
  $("spectrum").replaceChildren(
    ...y.ticks.flatMap((tick) => [
      svgElement("line", { x1: BOX.left, x2: BOX.right, y1: y.place(tick), y2: y.place(tick) }),
      text(BOX.left - 4, y.place(tick) + 3.5, "end", label(tick)),
    ]),
    ...labels,
    ...lines.map(({ values, color, width }) =>
      svgElement("path", { d: trace(values).join(""), stroke: color, "stroke-width": width }),
    ),
  );
}
