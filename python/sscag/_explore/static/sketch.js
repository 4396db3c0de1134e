// The brush, the polygon and the eraser. The server turns what they draw into answered pixels.

import { $, onRadio, radio, showProblem } from "./dom.js";
import { catchUp, change, isAnswering, isDrawing, onChange, store, update } from "./store.js";

const LEAST_RADIUS = 0.71; // Half a pixel's diagonal, so that any dab covers a pixel's centre.
const SNAP_PIXELS = 8; // A click this near to the first corner closes the polygon.
const HINTS = {
  brush: "Drag to paint. Drag with the right button, or with Shift, to pan.",
  polygon: "Click the corners. Double-click or Enter closes the polygon, and Esc drops it.",
  eraser: "Drag over answers to remove them.",
};

/** The drawing in progress. Its positions are [row, column], and its radius is in scene pixels. */
export const sketch = { path: [], radius: 1, pointer: null, isSent: false };

export function startSketch() {
  onRadio("tool", chooseTool);
  onChange(() => {
    if (!isDrawing()) sketch.path = [];
    $("tools").hidden = !isAnswering();
    radio("tool", store.tool).checked = true;
    $("brush-option").hidden = !["brush", "eraser"].includes(store.tool);
    $("tool-hint").hidden = !isDrawing();
    $("tool-hint").textContent = HINTS[store.tool] ?? "";
  });
}

export async function chooseTool(tool) {
  if (store.isChecking || (!isAnswering() && !(await change("show", { mode: "answers" })))) return;
  sketch.path = [];
  const pen = store.pen ?? store.state.choices[0] ?? null;
  update({ tool, pen, ...(tool === "pixel" ? {} : { isAsking: false, pixel: null }) });
}

export const isBrushing = () => isDrawing() && store.tool !== "polygon";

/** Follow the pointer. `scale` is the number of screen pixels for a pixel of the scene. */
export function hover(point, scale) {
  sketch.pointer = point;
  if (sketch.path.length && !sketch.isSent) return;
  const radius = $("brush-size").valueAsNumber / scale;
  sketch.radius = Math.min(store.scene.largestRadius, Math.max(LEAST_RADIUS, radius));
}

/** Add a point to the stroke, or a corner to the polygon. */
export function extend(point, scale) {
  if (store.tool !== "eraser" && !store.pen) {
    showProblem(new Error("First type the name of the class to draw, at the right."));
    return $("new-class").focus();
  }
  if (sketch.isSent) Object.assign(sketch, { path: [], isSent: false });
  const { path } = sketch;
  const distanceTo = (other) => Math.hypot(point[0] - other[0], point[1] - other[1]) * scale;
  const isAtEnd = path.length > 2 && [path[0], path.at(-1)].some((end) => distanceTo(end) < SNAP_PIXELS);
  if (store.tool === "polygon" && isAtEnd) return finish();
  if (!path.length || distanceTo(path.at(-1)) > 2) path.push(point);
}

/** Send the drawing. It stays on show until the outline of its answer has come. */
export async function finish() {
  const { path, radius, isSent } = sketch;
  if (isSent || path.length < (store.tool === "polygon" ? 3 : 1)) return;
  sketch.isSent = true;
  const name = store.tool === "eraser" ? null : store.pen;
  if (await change("draw", { path, name, radius: store.tool === "polygon" ? null : radius })) await catchUp();
  if (sketch.path === path) Object.assign(sketch, { path: [], isSent: false });
  update();
}

/** Take back the polygon's last corner, or with `all` every corner. Say whether there was one. */
export function takeBack(all = false) {
  if (sketch.isSent || !sketch.path.length) return false;
  sketch.path = all ? [] : sketch.path.slice(0, -1);
  update();
  return true;
}
