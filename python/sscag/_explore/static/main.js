// Waits for the fit, then starts each part of the page.

import { get, pause } from "./api.js";
import { redo, startAsking, undo } from "./asking.js";
import { startChecking } from "./checking.js";
import { startClassStyle } from "./class_style.js";
import { $, clearProblem, element, showProblem } from "./dom.js";
import { startExport } from "./export.js";
import { counted, stageText } from "./format.js";
import { startInspector } from "./inspector.js";
import { startKeys } from "./keys.js";
import { startLegend } from "./legend.js";
import { startMatches } from "./matches.js";
import { startSketch } from "./sketch.js";
import { accept, onChange, startPolling, store } from "./store.js";
import { startToolbar } from "./toolbar.js";
import { startViewer } from "./viewer.js";

async function waitForFit() {
  const seen = new Set();
  for (;;) {
    const { ready, progress, failure } = await get("status");
    if (ready) return;
    if (failure) throw new Error(`${failure} Then run the command again.`);
    if (progress) {
      $("fit-progress").value = progress[1];
      const before = [...seen.add(progress[0])].filter((name) => name !== progress[0]);
      $("fit-stage").textContent = stageText(progress) + (before.length ? `, after ${before.join(", ")}` : "");
    }
    await pause(200);
  }
}

function startHeader() {
  const { name, shape, crs, folder, alerts } = store.scene;
  document.title = `${name} – sscag explore`;
  $("title").textContent = name;
  const grid = crs && crs.length < 20 ? [crs] : [];
  $("facts").textContent = [`${shape[0]} × ${shape[1]} pixels`, counted(shape[2], "band"), ...grid].join(" · ");
  $("folder").textContent = folder;
  $("undo").onclick = undo;
  $("redo").onclick = redo;
  $("alert").hidden = !alerts.length;
  $("alert-text").textContent = alerts.join(" ");
  $("alert-close").onclick = () => ($("alert").hidden = true);
  $("help-open").onclick = () => $("help").showModal();
  $("notes-open").onclick = () => {
    $("notes-list").replaceChildren(...notes().map((note) => element("li", {}, note)));
    $("notes").showModal();
  };
  for (const button of document.querySelectorAll("dialog .close")) {
    button.onclick = () => button.closest("dialog").close();
  }
  onChange(() => {
    for (const [id, verb] of [["undo", "Undo"], ["redo", "Redo"]]) {
      $(id).disabled = !store.state[id];
      $(id).title = store.state[id] ? `${verb} ${store.state[id]}` : "";
    }
    $("notes-open").hidden = !notes().length;
    $("notes-open").textContent = counted(notes().length, "note");
  });
}

const notes = () => [...new Set([...store.scene.notes, ...store.warnings])];

$("problem-close").onclick = clearProblem;
try {
  await waitForFit();
  const [scene, state] = await Promise.all([get("scene"), get("state")]);
  Object.assign(store, { scene, state, display: scene.display });
  $("waiting").hidden = true;
  $("app").hidden = false;
  const panels = [startHeader, startToolbar, startLegend, startClassStyle, startMatches, startChecking];
  const others = [startInspector, startAsking, startSketch, startExport, startViewer, startKeys];
  for (const start of [...panels, ...others]) start();
  accept(state);
  startPolling();
} catch (error) {
  $("waiting").hidden = true;
  showProblem(error);
}
