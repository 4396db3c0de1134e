// The page's state, and how it is kept in step with the server.
//
// Every part of the page draws itself from `store`, and does so again after each `update`. Changes
// to the work go to the server through `change`, and count once the server's reply is accepted.

import { coalesced, get, pause, post, withProgress } from "./api.js";
import { $, clearProblem, showProblem } from "./dom.js";

const POLL_MS = 1000;
const IDLE_MS = 10 * 60 * 1000; // Polling stops after this, so that a hub can see an idle server.
const NO_CLASS_COLOR = "#e1e5ea";

export const store = {
  scene: null, // What never changes, from `Workspace.scene`.
  state: null, // The work, from `Workspace.state`.
  taught: null, // The map of the answers, which lags behind them.
  warnings: [], // The warnings from making that map.
  outlines: new Map(), // The border of each drawn or loaded shape, by its id.
  questions: [],
  isAsking: false,
  isChecking: false, // Whether the tab "Check" is open, in which the map is hidden.
  pixel: null, // The chosen [row, column].
  tool: "pixel", // Or "brush", "polygon" or "eraser".
  pen: null, // The class that the brush and the polygon answer with.
  layer: "map",
  opacity: 0.85,
  display: null, // The image's `bands`, `stretch` and `followsView`.
  hovered: null, // This and the next two hold the ids of legend rows.
  pinned: null,
  ticked: new Set(),
};

const listeners = [];

export const onChange = (listener) => listeners.push(listener);

export function update(changes = {}) {
  Object.assign(store, changes);
  for (const listener of listeners) listener();
}

export const isAnswering = () => store.state.mode === "answers" && !store.isChecking;

export const isDrawing = () => isAnswering() && store.tool !== "pixel";

export const showsTaught = () => store.state.mode === "answers" && store.taught !== null;

/** Give a class's `value` and `color`, or undefined if no class has this name. */
export function styleOf(name) {
  const found = store.state.styles.find(([one]) => one === name);
  return found && { value: found[1], color: found[2] };
}

export const colorOf = (name) => styleOf(name)?.color ?? NO_CLASS_COLOR;

/** Give the colour of each id of the map on show. */
export const shownColors = () =>
  showsTaught()
    ? store.taught.legend.map(({ name }) => colorOf(name))
    : store.state.clusters.map(({ color }) => color);

/** Name this browser tab's view to the server. Another tab may show another. */
export const viewQuery = () => `mode=${store.state.mode}&clusters=${store.state.clusters.length}`;

/** Name the view, and the revision of the work that this tab shows. */
export const workQuery = () => `${viewQuery()}&revision=${store.state.revision}`;

/** Name the map on show. The text changes whenever the map does. */
export const mapQuery = () =>
  showsTaught() ? `taught=${store.taught.serial}&edition=${store.taught.edition}` : workQuery();

let lastChange = Promise.resolve();

/** Run a task after the changes that were made before it. */
function inTurn(task) {
  lastChange = lastChange.then(task);
  return lastChange;
}

/**
 * Send a change to the server, and resolve to whether it was saved. `body` may be a function, which
 * is called once the earlier changes have been accepted.
 */
export function change(kind, body = {}) {
  $("saved").textContent = "Saving…";
  return inTurn(async () => {
    try {
      const request = post(`${kind}?${viewQuery()}`, typeof body === "function" ? body() : body);
      accept(await withProgress(request, "Working"));
      clearProblem();
      $("saved").textContent = "Saved";
      return true;
    } catch (error) {
      $("saved").textContent = "The last change was not saved";
      showProblem(error);
      update();
      return false;
    }
  });
}

export const changesSent = () => lastChange;

/** Show a state that the server has sent. */
export function accept(state) {
  const old = store.state;
  if (old?.mode !== state.mode || old?.clusters.length !== state.clusters.length) {
    Object.assign(store, { hovered: null, pinned: null, ticked: new Set() });
  }
  update({ state, isAsking: store.isAsking && state.mode === "answers" });
  catchUp();
}

// What the outlines, the taught map and the questions were last fetched for.
const fetchedFor = { outlines: "[]", taught: null, questions: null };

/** Bring the outlines, the taught map and the questions up to the answers. */
export const catchUp = coalesced(async () => {
  const { mode, revision, shapes } = store.state;
  if (mode !== "answers") return;
  $("legend").ariaBusy = "true";
  try {
    if (fetchedFor.outlines !== JSON.stringify(shapes)) {
      const { outlines } = await get(`outlines?${workQuery()}`);
      fetchedFor.outlines = JSON.stringify(shapes);
      update({ outlines: new Map(outlines) });
    }
    if (fetchedFor.taught !== revision) {
      const { taught, warnings } = await withProgress(get("taught"), "Updating the map");
      fetchedFor.taught = revision;
      const hasSameIds = taught?.legend.length === store.taught?.legend.length;
      if (taught?.serial !== store.taught?.serial) store.warnings = warnings;
      update({ taught, ...(hasSameIds ? {} : { hovered: null, pinned: null }) });
    }
    // The first request samples the scene, so that the first answer need not wait for that.
    const isFirst = fetchedFor.questions === null;
    if (isFirst || (store.isAsking && fetchedFor.questions !== revision)) {
      const doing = isFirst ? "Preparing for answers" : "Choosing pixels";
      const { pixels } = await withProgress(get("questions"), doing);
      fetchedFor.questions = revision;
      update({ questions: pixels });
    }
  } catch (error) {
    showProblem(error);
  }
  $("legend").ariaBusy = "false";
});

/** Follow the changes made in other browser tabs, and the labelling of a large scene. */
export async function startPolling() {
  let lastInput = Date.now();
  for (const kind of ["pointermove", "keydown", "visibilitychange"]) {
    document.addEventListener(kind, () => (lastInput = Date.now()), true);
  }
  for (;;) {
    await pause(store.taught?.hasPreviews ? POLL_MS / 4 : POLL_MS);
    // A server that has stopped is reported by the user's next action, not by this loop.
    if (!document.hidden && Date.now() - lastInput < IDLE_MS) await poll().catch(() => {});
  }
}

let reportedFailure = null;

async function poll() {
  const { revision, taught, failure } = await get("status");
  if (failure && failure !== reportedFailure) showProblem(new Error((reportedFailure = failure)));
  if (revision > store.state.revision) {
    await inTurn(async () => {
      if (revision <= store.state.revision) return;
      const state = await get(`state?${viewQuery()}`).catch(() => null);
      if (!state) return;
      accept(state);
      $("saved").textContent = "Updated from another tab";
    });
  } else if (showsTaught() && taught && $("legend").ariaBusy !== "true") {
    const shown = store.taught;
    if (taught.serial !== shown.serial || taught.edition !== shown.edition) {
      fetchedFor.taught = null;
      catchUp();
    } else if (taught.progress !== shown.progress || taught.hasPreviews !== shown.hasPreviews) {
      update({ taught: { ...shown, ...taught } });
    }
  }
}
