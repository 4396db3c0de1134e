// Answering pixels, and going from question to question.

import { pause } from "./api.js";
import { $, element, showProblem, swatch } from "./dom.js";
import { catchUp, change, isAnswering, onChange, store, update } from "./store.js";
import { goTo } from "./viewer.js";

const KEYS = "1234567890";
const PATIENCE_MS = 1500; // After this a spare question is asked, while the map is being made.
const NO_COLOR = [225, 229, 234];

let isTurning = false; // Between an answer and the next question, a second key would overwrite it.
let drawn = "";

export function startAsking() {
  const input = $("new-class");
  input.maxLength = store.scene.longestName;
  input.setAttribute("list", "known-names");
  input.onkeydown = async (event) => {
    if (event.key === "Escape") input.blur();
    if (event.key !== "Enter" || event.isComposing || !input.value.trim() || isTurning) return;
    const name = input.value;
    input.value = "";
    $("view").focus();
    if (!(await answer(name))) input.value = name;
  };
  $("ask").onclick = toggleAsking;
  $("skip").onclick = skip;
  $("forget").onclick = () => answer(null);
  onChange(render);
}

const answerAt = ([row, column]) =>
  store.state.answers.find((given) => given[0] === row && given[1] === column)?.[2];

export async function toggleAsking() {
  if (store.isAsking) return update({ isAsking: false });
  if (!isAnswering() && !(await change("show", { mode: "answers" }))) return;
  update({ isAsking: true });
  await turning(() => askNext(Infinity));
}

async function turning(task) {
  isTurning = true;
  update();
  try {
    return await task();
  } finally {
    isTurning = false;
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

/** A name answers the chosen pixel, "" skips it, and null forgets its answer. */
async function answer(name) {
  if (isTurning || !store.pixel) return false;
  const [row, column] = store.pixel;
  return turning(async () => {
    const isSaved = await change("answer", { row, column, name });
    if (isSaved && store.isAsking && name !== null) await askNext(PATIENCE_MS);
    return isSaved;
  });
}

export function answerByKey(key) {
  const name = store.state.choices[KEYS.indexOf(key)];
  if (isAnswering() && name) answer(name);
}

export function skip() {
  if (!store.isAsking || !store.pixel || isTurning) return;
  if (answerAt(store.pixel) === undefined) answer("");
  else turning(() => askNext(PATIENCE_MS));
}

/** An undone answer is asked again. */
export async function undo() {
  const before = store.state.answers;
  if (!store.state.undo || !(await change("undo"))) return;
  const undone = before.filter(([row, column, name]) => answerAt([row, column]) !== name);
  if (undone.length === 1) goTo(undone[0].slice(0, 2), store.isAsking);
}

function render() {
  const { state, pixel, isAsking, taught } = store;
  const given = pixel ? answerAt(pixel) : undefined;
  $("ask").textContent = isAsking ? "Stop asking" : "Ask me";
  $("ask").className = isAnswering() && !isAsking ? "primary" : "";
  $("answering").hidden = !isAnswering();
  $("answering").ariaBusy = String(isTurning);
  $("skip").hidden = !isAsking;
  $("forget").hidden = !given;
  const colors = new Map(taught?.legend.map(({ name, color }) => [name, color]));
  const choices = state.choices.map((name) => [name, colors.get(name) ?? NO_COLOR]);
  if (drawn !== JSON.stringify(choices)) {
    drawn = JSON.stringify(choices);
    const focused = [...$("choices").children].indexOf(document.activeElement);
    $("choices").replaceChildren(...choices.map(choice));
    $("choices").children[focused]?.focus();
  }
  for (const button of $("choices").children) button.ariaPressed = String(button.title === given);
}

function choice([name, color], i) {
  const key = KEYS[i] ? [element("kbd", {}, KEYS[i])] : [];
  const label = element("span", { className: "label" }, name);
  return element("button", { title: name, onclick: () => answer(name) }, swatch(color), label, ...key);
}
