// The marks on top of the map: answers, the sample's points, and a drawing in progress.

import { colorOf, store } from "./store.js";

const DOUBT_COLOR = "#ffd43b";
const MOST_DOTS = 5000; // More would hide the map, and slow it down.

/** Convert a [row, column] position of the scene into [x, y] on the canvas. */
export const onCanvas = ([row, column], view) => [(column - view.left) * view.scale, (row - view.top) * view.scale];

export const centreOf = ([row, column]) => [row + 0.5, column + 0.5];

/** Stroke the path that `trace` makes, with a dark edge that shows on any colour. */
export function strokeClearly(context, { density }, trace, color = "#fff") {
  context.beginPath();
  trace();
  for (const [strokeStyle, width] of [["#000", 4], [color, 2]]) {
    Object.assign(context, { strokeStyle, lineWidth: width * density, lineCap: "round", lineJoin: "round" });
    context.stroke();
  }
}

function drawDots(context, view, dots) {
  const isInView = ([x, y]) => x > -5 && y > -5 && x < view.width + 5 && y < view.height + 5;
  const placed = dots.map(([row, column, name]) => [...onCanvas(centreOf([row, column]), view), name]);
  for (const [x, y, name] of placed.filter(isInView).slice(-MOST_DOTS)) {
    strokeClearly(context, { density: 0.8 * view.density }, () => context.arc(x, y, 3.5 * view.density, 0, 7));
    context.fillStyle = colorOf(name);
    context.fill();
  }
}

/** Draw the answered points and shapes, and flag the doubtful ones. */
export function drawAnswers(context, view) {
  for (const [id, name] of store.state.shapes) {
    const segments = store.outlines.get(id) ?? [];
    const trace = () => {
      for (const segment of segments) {
        context.moveTo(...onCanvas(segment, view));
        context.lineTo(...onCanvas(segment.slice(2), view));
      }
    };
    strokeClearly(context, { density: 1.1 * view.density }, trace);
    Object.assign(context, { strokeStyle: colorOf(name), lineWidth: view.density });
    context.stroke();
  }
  drawDots(context, view, store.state.answers.filter(([, , name]) => name));
  for (const { pixel } of store.taught?.doubtful ?? []) {
    const [[x, y], size] = [onCanvas(centreOf(pixel), view), 8 * view.density];
    const [centreX, centreY] = [x + 1.3 * size, y - 1.3 * size];
    strokeClearly(context, { density: 0.6 * view.density }, () => context.arc(centreX, centreY, size, 0, 7), "#000");
    context.fillStyle = DOUBT_COLOR;
    context.fill();
    Object.assign(context, { fillStyle: "#000", font: `bold ${1.5 * size}px sans-serif`, textAlign: "center" });
    context.fillText("?", centreX, centreY + 0.55 * size);
  }
}

/** Draw the points of the sample that have a reference label. The chosen one stays uncovered. */
export function drawSample(context, view) {
  const isChosen = (row, column) => String([row, column]) === String(store.pixel);
  const points = store.state.sample ?? [];
  drawDots(context, view, points.filter(([row, column, name]) => name && !isChosen(row, column)));
}

/** Draw the stroke or polygon in progress, and the brush's outline at the pointer. */
export function drawSketch(context, view, { path, radius, pointer, isSent }) {
  const color = store.tool === "eraser" ? "#ffffff" : colorOf(store.pen);
  const trace = (points) => points.forEach((point) => context.lineTo(...onCanvas(point, view)));
  if (store.tool === "polygon") {
    strokeClearly(context, view, () => trace(path.length && pointer && !isSent ? [...path, pointer] : path));
    context.fillStyle = `${color}88`;
    context.fill("evenodd");
    for (const corner of path) {
      strokeClearly(context, view, () => context.arc(...onCanvas(corner, view), 2 * view.density, 0, 7));
    }
    return;
  }
  if (path.length) {
    context.beginPath();
    trace([path[0], ...path]);
    const lineWidth = 2 * radius * view.scale;
    Object.assign(context, { strokeStyle: `${color}cc`, lineWidth, lineCap: "round", lineJoin: "round" });
    context.stroke();
  }
  if (pointer) {
    const thin = { density: 0.7 * view.density };
    strokeClearly(context, thin, () => context.arc(...onCanvas(pointer, view), radius * view.scale, 0, 7));
  }
}
