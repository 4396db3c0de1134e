// The layer on show, its opacity, and the image's bands.

import { coalesced, post, slow } from "./api.js";
import { $, element, onRadio, radio, showProblem } from "./dom.js";
import { confidenceColors } from "./layers.js";
import { onChange, store, update } from "./store.js";

const NATURAL_NM = [650, 550, 460];

const selects = [...$("bands").querySelectorAll("select")];

export function startToolbar() {
  const { shape, unusedBands, bands } = store.scene;
  const used = [...Array(shape[2]).keys()].filter((band) => !unusedBands.includes(band));
  for (const select of selects) {
    select.append(...used.map((band) => element("option", { value: band }, bandTitle(band))));
    select.onchange = () => showBands(selects.map(({ value }) => Number(value)));
  }
  const natural = naturalBands(used);
  $("bands-natural").hidden = !natural;
  $("bands-natural").onclick = () => showBands(natural);
  $("bands-reset").onclick = () => showBands(bands);
  $("bands-open").onclick = () => {
    $("bands").hidden = !$("bands").hidden;
    $("bands-open").ariaExpanded = String(!$("bands").hidden);
  };
  onRadio("layer", (layer) => update({ layer }));
  $("opacity").oninput = () => update({ opacity: $("opacity").value / 100 });
  const ramp = new ImageData(new Uint8ClampedArray(confidenceColors.flat()), confidenceColors.length);
  $("scale").querySelector("canvas").getContext("2d").putImageData(ramp, 0, 0);
  choose(bands);
  onChange(() => {
    radio("layer", store.layer).checked = true;
    $("opacity").value = 100 * store.opacity;
    $("opacity").disabled = store.layer === "image";
    $("scale").hidden = store.layer !== "confidence";
  });
}

function choose(bands) {
  selects.forEach((select, i) => (select.value = bands[i]));
}

let wanted = null;

const load = coalesced(async () => {
  const bands = wanted;
  $("bands").ariaBusy = "true";
  try {
    await slow(post("bands", { bands }), "Changing the bands");
    update({ bands });
  } catch (error) {
    showProblem(error);
    choose(store.bands);
  }
  $("bands").ariaBusy = "false";
});

function showBands(bands) {
  choose((wanted = bands));
  if (store.opacity > 0.5) update({ layer: "image" }); // The map would hide the change.
  load();
}

function bandTitle(band) {
  const { wavelengths, bandNames } = store.scene;
  const parts = [wavelengths && `${Math.round(wavelengths[band])} nm`, bandNames?.[band]];
  return [`${band}:`, ...parts].filter(Boolean).join(" ").replace(/^(\d+):$/, "Band $1");
}

function naturalBands(used) {
  const { wavelengths } = store.scene;
  if (!wavelengths) return null;
  const gap = (band, nm) => Math.abs(wavelengths[band] - nm);
  const bands = NATURAL_NM.map((nm) => used.reduce((a, b) => (gap(b, nm) < gap(a, nm) ? b : a)));
  return bands.every((band, i) => gap(band, NATURAL_NM[i]) < 60) ? bands : null;
}
