// The panel of classes to choose from, and going from question to question.
//
// Choosing a class answers the chosen pixel, sets the class to draw with, or labels a point of the
// sample, depending on the tab and the tool.

import { pause } from "./api.js";
import { chosenPoint, labelPoint } from "./checking.js";
import { $, element, showProblem, swatch } from "./dom.js";
import { counted, tidyName } from "./format.js";
import { chosenShape } from "./inspector.js";
import { takeBack } from "./sketch.js";
import { catchUp, change, colorOf, isAnswering, isDrawing, onChange, store, update } from "./store.js";
import { goTo } from "./viewer.js";

const KEYS = "1234567890";
const PATIENCE_MS = 1500; // After this a spare question is asked, while the map is being made.

let isBetweenQuestions = false; // A second key meanwhile would overwrite the answer.
let drawnChoices = "";

export function startAsking() {
  const input = $("new-class");
  input.maxLength = store.scene.longestName;
  input.setAttribute("list", "known-names");
  input.onkeydown = async (event) => {
    if (event.key === "Escape") input.blur();
    if (event.key !== "Enter" || event.isComposing || !input.value.trim() || isBetweenQuestions) return;
    const name = tidyName(input.value);
    input.value = "";
    $("view").focus();
    if (!(await answer(name))) input.value = name;
  };
  $("ask").onclick = toggleAsking;
  $("skip").onclick = skip;
  $("forget").onclick = () => answer(null);
  onChange(render);
}

/** Find the name at a pixel in a list of [row, column, name]. */
const nameAt = (list, [row, column]) => list?.find((one) => one[0] === row && one[1] === column)?.[2];

const answerAt = (pixel) => nameAt(store.state.answers, pixel);

export async function toggleAsking() {
  if (store.isChecking) return;
  if (store.isAsking) return update({ isAsking: false });
  if (!isAnswering() && !(await change("show", { mode: "answers" }))) return;
  update({ isAsking: true, tool: "pixel" });
  await betweenQuestions(() => askNext(Infinity));
}

async function betweenQuestions(task) {
  isBetweenQuestions = true;
  update();
  try {
    return await task();
  } finally {
    isBetweenQuestions = false;
    update();
  }
}

async function askNext(patience) {
  const next = () => store.questions.find((pixel) => answerAt(pixel) === undefined);
  const caughtUp = catchUp();
  if (patience < Infinity) await Promise.race([caughtUp, pause(patience)]);
  if (patience === Infinity || !next()) await caughtUp;
  if (!store.isAsking) return;
  if (next()) return goTo(next());
  update({ isAsking: false });
  if ($("problem").hidden) showProblem(new Error("No pixel is left to ask about. Export the map."));
}

/** Choose a class. An empty name skips the pixel, and null forgets its answer. */
export async function answer(name) {
  if (isDrawing()) {
    update({ pen: name, tool: store.tool === "eraser" ? "brush" : store.tool });
    return true;
  }
  if (isBetweenQuestions || !store.pixel) return false;
  const [row, column] = store.pixel;
  return betweenQuestions(async () => {
    if (store.isChecking) return labelPoint(name);
    const isSaved = await change("answer", { row, column, name });
    if (isSaved && store.isAsking && name !== null) await askNext(PATIENCE_MS);
    return isSaved;
  });
}

/** List the names on offer: the classes, and any that only the sample or the pen has so far. */
function choices() {
  const others = store.isChecking ? (store.state.sample ?? []).map(([, , name]) => name) : [isDrawing() && store.pen];
  return [...new Set([...store.state.choices, ...others.filter(Boolean)])];
}

export function answerByKey(key) {
  const name = choices()[KEYS.indexOf(key)];
  if (!$("answering").hidden && name) answer(name);
}

export function skip() {
  if (!store.pixel || isBetweenQuestions) return;
  if (store.isChecking) answer("");
  else if (!store.isAsking) return;
  else if (answerAt(store.pixel) === undefined) answer("");
  else betweenQuestions(() => askNext(PATIENCE_MS));
}

export function undo() {
  if (!takeBack() && store.state.undo) step("undo", () => ({ id: store.state.undoId }));
}

export function redo() {
  if (store.state.redo) step("redo", () => ({ id: store.state.redoId }));
}

/** Undo or redo, and go to the pixel whose answer that changed, so that it can be answered again. */
async function step(kind, body) {
  const listed = () => (store.isChecking ? store.state.sample : store.state.answers) ?? [];
  const before = listed();
  if (!(await change(kind, body)) || isDrawing()) return;
  const [had, has] = [before, listed()].map((list) => new Set(list.map(String)));
  const changed = [...before.filter((one) => !has.has(String(one))), ...listed().filter((one) => !had.has(String(one)))];
  const pixels = new Set(changed.map(([row, column]) => String([row, column])));
  if (pixels.size === 1) goTo(changed[0].slice(0, 2), store.isChecking ? "centre" : store.isAsking ? "close" : "keep");
}

function render() {
  const { pixel, isAsking, isChecking } = store;
  const point = pixel && nameAt(isChecking ? store.state.sample : store.state.answers, pixel);
  const shape = isChecking || point ? null : chosenShape();
  const given = isDrawing() ? store.tool !== "eraser" && store.pen : point || shape?.name;
  $("ask").hidden = isChecking;
  $("ask").textContent = isAsking ? "Stop" : "Ask me";
  $("ask").className = isAnswering() && !isAsking && !isDrawing() ? "primary" : "";
  $("answering").hidden = isChecking ? chosenPoint() < 0 : !isAnswering() || !(pixel || isDrawing());
  $("answering").ariaBusy = String(isBetweenQuestions);
  $("answering-title").textContent = isDrawing() ? "Draw which class?" : "What is it?";
  $("skip").hidden = !isAsking && !isChecking;
  $("forget").hidden = !given || isDrawing();
  $("in-shape").hidden = !shape;
  $("in-shape").textContent = shape ? `It lies in an answer of ${counted(shape.pixels, "pixel")}.` : "";
  const offered = choices().map((name) => [name, colorOf(name)]);
  if (drawnChoices !== JSON.stringify(offered)) {
    drawnChoices = JSON.stringify(offered);
    const focused = [...$("choices").children].indexOf(document.activeElement);
    $("choices").replaceChildren(...offered.map(choiceButton));
    $("choices").children[focused]?.focus();
  }
  for (const button of $("choices").children) button.ariaPressed = String(button.title === given);
}

function choiceButton([name, color], i) {
  const key = KEYS[i] ? [element("kbd", {}, KEYS[i])] : [];
  const label = element("span", { className: "label" }, name);
  return element("button", { title: name, onclick: () => answer(name) }, swatch(color), label, ...key);
}
