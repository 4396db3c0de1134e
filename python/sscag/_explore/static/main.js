// Waits for the fit, then starts each part of the page.

import { get, pause } from "./api.js";
import { startAsking, undo } from "./asking.js";
import { $, clearProblem, element, showProblem } from "./dom.js";
import { startExport } from "./export.js";
import { counted, stage } from "./format.js";
import { startInspector } from "./inspector.js";
import { startKeys } from "./keys.js";
import { startLegend } from "./legend.js";
import { accept, onChange, store } from "./store.js";
import { startToolbar } from "./toolbar.js";
import { startViewer } from "./viewer.js";

async function waitForFit() {
  const seen = new Set();
  for (;;) {
    const { ready, progress, failure } = await get("status");
    if (failure) throw new Error(`${failure} Then run the command again.`);
    if (ready) return;
    if (progress) {
      $("fit-progress").value = progress[1];
      const before = [...seen.add(progress[0])].filter((name) => name !== progress[0]);
      $("fit-stage").textContent = stage(progress) + (before.length ? `, after ${before.join(", ")}` : "");
    }
    await pause(200);
  }
}

function startHeader() {
  const { name, shape, crs, folder } = store.scene;
  document.title = `${name} – sscag explore`;
  $("title").textContent = name;
  const grid = crs && crs.length < 20 ? [crs] : [];
  $("facts").textContent = [`${shape[0]} × ${shape[1]} pixels`, counted(shape[2], "band"), ...grid].join(" · ");
  $("folder").textContent = folder;
  $("undo").onclick = undo;
  $("help-open").onclick = () => $("help").showModal();
  $("notes-open").onclick = () => {
    $("notes-list").replaceChildren(...notes().map((note) => element("li", {}, note)));
    $("notes").showModal();
  };
  for (const button of document.querySelectorAll("dialog .close")) {
    button.onclick = () => button.closest("dialog").close();
  }
  onChange(() => {
    $("undo").disabled = !store.state.undo;
    $("undo").title = store.state.undo ? `Undo ${store.state.undo}` : "";
    $("notes-open").hidden = !notes().length;
    $("notes-open").textContent = counted(notes().length, "note");
  });
}

const notes = () => [...new Set([...store.scene.notes, ...store.warnings])];

$("problem-close").onclick = clearProblem;
try {
  await waitForFit();
  const [scene, state] = await Promise.all([get("scene"), get("state")]);
  Object.assign(store, { scene, state, bands: scene.bands });
  $("waiting").hidden = true;
  $("app").hidden = false;
  const parts = [startHeader, startToolbar, startLegend, startInspector, startAsking, startExport];
  for (const start of [...parts, startViewer, startKeys]) start();
  accept(state);
} catch (error) {
  $("waiting").hidden = true;
  showProblem(error);
}
