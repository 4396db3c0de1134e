// The right side: the chosen pixel, its spectrum beside its class's mean, and its library matches.

import { coalesced, get } from "./api.js";
import { answer } from "./asking.js";
import { chosenPoint } from "./checking.js";
import { $, element, showProblem, swatch } from "./dom.js";
import { focusName, nameClusters } from "./legend.js";
import { matchedSpectra, matchesOf, measureName, scoreText } from "./matches.js";
import { drawSpectra } from "./spectrum.js";
import { isAnswering, isDrawing, mapQuery, onChange, showsTaught, store, styleOf, update } from "./store.js";

const INK = "#1d2530";
const MATCH_COLOR = "#c2255c";

let details = null; // The server's description of the chosen pixel, once it has come.
let requested = null;
let drawnMatches = null;
let shownMatch = 0; // The index of the library match whose spectrum is drawn.

function query() {
  if (!store.pixel) return null;
  const about = store.isChecking ? "blind=1" : `${mapQuery()}&revision=${store.state.revision}`;
  return `pixel?row=${store.pixel[0]}&column=${store.pixel[1]}&${about}`;
}

/** Give the id of the chosen pixel's cluster, or null. */
const chosenCluster = () => (details?.leaf == null ? null : store.state.clusterOfLeaf[details.leaf]);

/** Give the `name` and the number of `pixels` of the shape that covers the chosen pixel, if any. */
export const chosenShape = () =>
  details && String([details.row, details.column]) === String(store.pixel) ? details.shape : null;

const fetchDetails = coalesced(async () => {
  const address = query();
  if (!address) return;
  try {
    const found = await get(address);
    if (address !== query()) return;
    [details, shownMatch] = [found, 0];
    update();
    document.querySelector(".rows:not([hidden] *) .current")?.scrollIntoView({ block: "nearest" });
    if (store.scene.hasLibrary && !store.isChecking && chosenCluster() !== null) {
      found.matched = await matchedSpectra(chosenCluster());
      update();
    }
  } catch (error) {
    if (!error.isStale) showProblem(error);
  }
});

export function startInspector() {
  $("name-cluster").onclick = nameCluster;
  onChange(render);
}

export function nameCluster() {
  if (chosenCluster() !== null) focusName(chosenCluster());
}

function render() {
  const { pixel, isChecking } = store;
  if (requested !== query()) {
    requested = query();
    fetchDetails();
  }
  if (!pixel || (isChecking && details?.confidence !== undefined)) details = null;
  const hasData = Boolean(details?.spectrum);
  $("pixel-title").textContent = pixel ? `Row ${pixel[0]}, column ${pixel[1]}` : isDrawing() ? "Drawing" : "Pixel";
  $("pixel").hidden = !hasData;
  $("no-pixel").hidden = hasData || isDrawing();
  $("no-pixel").textContent = details ? "This pixel is masked, or has no data." : invitation();
  $("name-cluster").hidden = isAnswering() || isChecking || chosenCluster() === null;
  for (const row of $("clusters").children) row.classList.toggle("current", row.entry.id === chosenCluster());
  for (const row of $("classes").children) row.classList.toggle("current", row.entry.text === details?.name);
  if (hasData) {
    describe(details);
    listMatches();
  }
}

function invitation() {
  if (store.isChecking) return "The sample’s points are asked here, one by one.";
  return "Click the map to see a pixel’s spectrum.\n\nOr press “Ask me”, and name the pixels that would improve the map most.";
}

function describe({ row, column, name, confidence, spectrum, mean, matched }) {
  const color = styleOf(name)?.color ?? store.state.clusters[chosenCluster()]?.color ?? INK;
  const line = (text) => element("p", { className: "muted" }, text);
  let title = [swatch(color), element("b", {}, name ?? "No class")];
  if (store.isChecking) {
    const point = chosenPoint();
    title = [element("b", {}, point < 0 ? "Not in the sample" : `Point ${point + 1} of ${store.state.sample.length}`)];
  }
  const facts = [...(confidence == null ? [] : [`Confidence ${confidence.toFixed(2)}`]), ...coordinates(row, column)];
  const lead = showsTaught() && !store.isChecking ? ["Mapped as"] : [];
  $("pixel-facts").replaceChildren(...lead.map(line), element("p", {}, ...title), ...facts.map(line));
  const lines = [
    { values: mean, color, width: 3, title: `Mean of ${name}` },
    { values: matched?.[shownMatch], color: MATCH_COLOR, width: 1.5, title: "Library" },
    { values: spectrum, color: INK, width: 1, title: "This pixel" },
  ].filter(({ values }) => values);
  drawSpectra(lines);
  const keys = lines.map(({ color, title }) => element("span", {}, swatch(color), title));
  $("spectrum-key").replaceChildren(...keys.reverse());
}

/** Pointing at a match draws its spectrum, and a click uses its class. */
function listMatches() {
  const cluster = chosenCluster();
  const matches = store.isChecking || cluster === null ? [] : matchesOf(cluster);
  $("matches").hidden = !matches.length;
  const key = JSON.stringify([cluster, matches]);
  if (key !== drawnMatches) {
    drawnMatches = key;
    $("matches-measure").textContent = measureName();
    const buttons = matches.map((match, i) => {
      const label = match.class === match.name ? match.name : `${match.class}: ${match.name}`;
      const name = match.class.slice(0, store.scene.longestName);
      const show = () => {
        shownMatch = i;
        update();
      };
      const onclick = () => (isAnswering() ? answer(name) : nameClusters([cluster], name));
      const properties = { title: `${label}. Click to call it “${name}”.`, onclick, onpointerenter: show, onfocus: show };
      return element("button", properties, element("span", { className: "label" }, label), scoreText(match));
    });
    $("matches-list").replaceChildren(...buttons);
  }
  [...$("matches-list").children].forEach((button, i) => button.classList.toggle("drawn", i === shownMatch));
}

function coordinates(row, column) {
  if (!store.scene.transform) return [];
  const [a, b, c, d, e, f] = store.scene.transform;
  const digits = Math.min(10, Math.max(0, Math.ceil(1 - Math.log10(Math.hypot(a, d)))));
  const at = (across, down, start) => (across * (column + 0.5) + down * (row + 0.5) + start).toFixed(digits);
  return [`x ${at(a, b, c)}`, `y ${at(d, e, f)}`];
}
