// The bar above the map: the layer on show, its opacity, and the image's bands and stretch.

import { coalesced, post, withProgress } from "./api.js";
import { $, element, onRadio, radio, showProblem } from "./dom.js";
import { confidenceColors } from "./layers.js";
import { change, onChange, showsTaught, store, update } from "./store.js";

const NATURAL_NM = [650, 550, 460];

const selects = [...$("bands").querySelectorAll(".band")];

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
  $("stretch").value = store.display.stretch;
  $("follows-view").checked = store.display.followsView;
  $("stretch").onchange = $("follows-view").onchange = () => {
    uncoverImage();
    setDisplay({ stretch: $("stretch").value, followsView: $("follows-view").checked });
  };
  onRadio("layer", (layer) => update({ layer }));
  $("opacity").oninput = () => update({ opacity: $("opacity").value / 100 });
  const ramp = new ImageData(new Uint8ClampedArray(confidenceColors.flat()), confidenceColors.length);
  $("scale").querySelector("canvas").getContext("2d").putImageData(ramp, 0, 0);
  selectBands(store.display.bands);
  onChange(() => {
    const layer = store.isChecking ? "image" : store.layer;
    radio("layer", layer).checked = true;
    $("layers").disabled = store.isChecking;
    $("opacity").value = 100 * store.opacity;
    $("opacity").disabled = layer === "image";
    $("scale").hidden = layer !== "confidence";
    $("preview").hidden = layer === "image" || !(showsTaught() && store.taught.hasPreviews);
  });
}

function selectBands(bands) {
  selects.forEach((select, i) => (select.value = bands[i]));
}

/** Change how the image is shown, and have the session remember it. */
function setDisplay(changes) {
  update({ display: { ...store.display, ...changes } });
  change("display", () => store.display);
}

function uncoverImage() {
  if (store.opacity > 0.5 && !store.isChecking) update({ layer: "image" });
}

let wantedBands = null;

const loadBands = coalesced(async () => {
  const bands = wantedBands;
  $("bands").ariaBusy = "true";
  try {
    await withProgress(post("bands", { bands }), "Changing the bands");
    setDisplay({ bands });
  } catch (error) {
    showProblem(error);
    selectBands(store.display.bands);
  }
  $("bands").ariaBusy = "false";
});

function showBands(bands) {
  wantedBands = bands;
  selectBands(bands);
  uncoverImage();
  loadBands();
}

function bandTitle(band) {
  const { wavelengths, bandNames } = store.scene;
  const parts = [wavelengths && `${Math.round(wavelengths[band])} nm`, bandNames?.[band]];
  return [`${band}:`, ...parts].filter(Boolean).join(" ").replace(/^(\d+):$/, "Band $1");
}

/** Find the bands nearest to red, green and blue light, or give null if the scene has none near. */
function naturalBands(used) {
  const { wavelengths } = store.scene;
  if (!wavelengths) return null;
  const gap = (band, nm) => Math.abs(wavelengths[band] - nm);
  const bands = NATURAL_NM.map((nm) => used.reduce((a, b) => (gap(b, nm) < gap(a, nm) ? b : a)));
  return bands.every((band, i) => gap(band, NATURAL_NM[i]) < 60) ? bands : null;
}
