// The keyboard. The help in index.html lists the same keys.

import { answerByKey, redo, skip, toggleAsking, undo } from "./asking.js";
import { $ } from "./dom.js";
import { openExport } from "./export.js";
import { nameCluster } from "./inspector.js";
import { stepCount } from "./legend.js";
import { chooseTool, finish, takeBack } from "./sketch.js";
import { store, update } from "./store.js";
import { fit, stepPixel, zoom } from "./viewer.js";

const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
const REPEATING = {
  "+": () => zoom(1.5),
  "=": () => zoom(1.5),
  "-": () => zoom(1 / 1.5),
  "[": () => stepCount(-1),
  "]": () => stepCount(1),
};
const SINGLE = {
  a: toggleAsking,
  b: () => chooseTool("brush"),
  c: () => update({ layer: "confidence" }),
  e: openExport,
  f: fit,
  i: () => update({ layer: "image" }),
  m: () => update({ layer: "map" }),
  n: () => ($("answering").hidden ? nameCluster() : $("new-class").focus()),
  p: () => chooseTool("polygon"),
  r: redo,
  s: skip,
  u: undo,
  v: () => chooseTool("pixel"),
  x: () => chooseTool("eraser"),
  "?": () => $("help").showModal(),
  backspace: () => takeBack(),
  escape: () => takeBack(true) || update({ isAsking: false, tool: "pixel", pinned: null, ticked: new Set() }),
  ...Object.fromEntries([..."1234567890"].map((key) => [key, () => answerByKey(key)])),
};

function actionOf(event) {
  const key = event.key.toLowerCase();
  // Some layouts type brackets with AltGr, which reports Ctrl and Alt.
  if ((event.ctrlKey || event.metaKey) && !event.altKey) {
    return { z: event.shiftKey ? redo : undo, y: redo }[key];
  }
  if (key === "enter") return store.tool === "polygon" && event.target === $("view") && finish;
  if (event.key in ARROWS) {
    const isOnMap = [document.body, $("view")].includes(event.target);
    return isOnMap && !event.altKey && (() => stepPixel(...ARROWS[event.key], event.shiftKey));
  }
  return REPEATING[key] ?? (!event.repeat && !event.altKey && SINGLE[key]);
}

export function startKeys() {
  document.onkeydown = (event) => {
    const isTyping = event.target.matches("select, input:not([type]), input[type=number]");
    const action = !isTyping && !document.querySelector("dialog[open]") && actionOf(event);
    if (!action) return;
    event.preventDefault();
    action();
  };
}
