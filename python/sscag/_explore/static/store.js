// What the page knows. Every part draws itself from this, whenever it changes.

import { coalesced, get, post, slow } from "./api.js";
import { $, clearProblem, showProblem } from "./dom.js";

export const store = {
  scene: null,
  state: null, // As the server last sent it.
  taught: null, // The map of the answers, which lags behind them.
  warnings: [], // Of making that map.
  questions: [],
  isAsking: false,
  pixel: null, // [row, column]
  layer: "map",
  opacity: 0.85,
  bands: null,
  hovered: null, // Ids of legend rows.
  pinned: null,
  ticked: new Set(),
};

const listeners = [];

export const onChange = (listener) => listeners.push(listener);

export function update(changes = {}) {
  Object.assign(store, changes);
  for (const listener of listeners) listener();
}

export const isAnswering = () => store.state.mode === "answers";

export const showsTaught = () => isAnswering() && store.taught !== null;

export const shownLegend = () => (showsTaught() ? store.taught.legend : store.state.clusters);

/** Names the map on show to the server. It differs whenever the map does. */
export function shownQuery() {
  if (showsTaught()) return `taught=${store.taught.serial}`;
  return `clusters=${store.state.clusters.length}&edition=${edition}`;
}

let edition = 0;
let lastChange = Promise.resolve();

/** Changes reach the server in the order in which they were made. Resolves to whether it held. */
export function change(kind, body = {}) {
  $("saved").textContent = "Saving…";
  lastChange = lastChange.then(async () => {
    try {
      accept(await post(kind, body));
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
  return lastChange;
}

export const changesSent = () => lastChange;

export function accept(state) {
  const old = store.state;
  const naming = (one) => JSON.stringify(one.clusters.map(({ given }) => given));
  if (old && naming(old) !== naming(state)) edition += 1;
  if (old?.mode !== state.mode || old?.clusters.length !== state.clusters.length) {
    Object.assign(store, { hovered: null, pinned: null, ticked: new Set() });
  }
  update({ state, isAsking: store.isAsking && state.mode === "answers" });
  catchUp();
}

let taughtFor = "[]";
let askedFor = null;

/** Bring the taught map and the questions up to the answers. */
export const catchUp = coalesced(async () => {
  const answers = JSON.stringify(store.state.answers);
  if (!isAnswering()) return;
  $("legend").ariaBusy = "true";
  try {
    if (taughtFor !== answers) {
      const { taught, warnings } = await slow(get("taught"), "Updating the map");
      taughtFor = answers;
      const isAlike = taught?.legend.length === store.taught?.legend.length;
      update({ taught, warnings, ...(isAlike ? {} : { hovered: null, pinned: null }) });
    }
    // The first call studies the scene, which the first answer then need not wait for.
    if (askedFor === null || (store.isAsking && askedFor !== answers)) {
      const doing = askedFor === null ? "Preparing for answers" : "Choosing pixels";
      const { pixels } = await slow(get("questions"), doing);
      askedFor = answers;
      update({ questions: pixels });
    }
  } catch (error) {
    showProblem(error);
  }
  $("legend").ariaBusy = "false";
});
