// The right side: the chosen pixel, and its spectrum beside its cluster's.

import { coalesced, get } from "./api.js";
import { $, element, showProblem, swatch } from "./dom.js";
import { focusName } from "./legend.js";
import { drawSpectra } from "./spectrum.js";
import { isAnswering, onChange, showsTaught, shownQuery, store, update } from "./store.js";

const INK = [29, 37, 48];

let details = null; // Of the chosen pixel, once they have come.
let asked = "";

const query = () => store.pixel && `pixel?row=${store.pixel[0]}&column=${store.pixel[1]}&${shownQuery()}`;

const fetchDetails = coalesced(async () => {
  if (!store.pixel) return;
  try {
    details = await get(query());
    if (details.leaf !== null) describe(details);
    update();
    document.querySelector(".rows:not([hidden] *) .current")?.scrollIntoView({ block: "nearest" });
  } catch (error) {
    if (!error.isStale) showProblem(error);
  }
});

export function startInspector() {
  $("name-cluster").onclick = nameCluster;
  onChange(render);
}

export function nameCluster() {
  if (store.pixel && details?.leaf != null) focusName(store.state.clusterOfLeaf[details.leaf]);
}

function render() {
  const { pixel, state } = store;
  if (asked !== query()) {
    asked = query();
    fetchDetails();
  }
  if (!pixel) details = null;
  const hasData = details !== null && details.leaf !== null;
  $("pixel-title").textContent = pixel ? `Row ${pixel[0]}, column ${pixel[1]}` : "Pixel";
  $("pixel").hidden = !hasData;
  $("no-pixel").hidden = hasData;
  $("no-pixel").textContent = details
    ? "This pixel is masked, or has no data."
    : "Click the map to see a pixel's spectrum.\n\nOr press “Ask me”, and name the pixels that would improve the map most.";
  $("name-cluster").hidden = isAnswering();
  const cluster = hasData ? state.clusterOfLeaf[details.leaf] : null;
  for (const row of $("clusters").children) row.classList.toggle("current", row.entry.id === cluster);
  for (const row of $("classes").children) {
    row.classList.toggle("current", hasData && row.entry.value === details.name);
  }
}

function describe({ row, column, name, color, confidence, spectrum, mean }) {
  const line = (text) => element("p", { className: "muted" }, text);
  $("pixel-facts").replaceChildren(
    element("p", {}, showsTaught() ? "Mapped as " : "", swatch(color), element("b", {}, name)),
    ...[`Confidence ${confidence?.toFixed(2)}`, ...place(row, column)].map(line),
  );
  drawSpectra([{ values: mean, color, width: 3 }, { values: spectrum, color: INK, width: 1 }]);
  $("spectrum-key").replaceChildren(swatch(INK), "This pixel", swatch(color), `Mean of ${name}`);
}

function place(row, column) {
  if (!store.scene.transform) return [];
  const [a, b, c, d, e, f] = store.scene.transform;
  const digits = Math.min(10, Math.max(0, Math.ceil(1 - Math.log10(Math.hypot(a, d)))));
  const at = (across, down, start) => (across * (column + 0.5) + down * (row + 0.5) + start).toFixed(digits);
  return [`x ${at(a, b, c)}`, `y ${at(d, e, f)}`];
}
