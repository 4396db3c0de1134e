// The map's canvas: its camera, the pointer, and drawing the layers with the overview and the inset.

import { $ } from "./dom.js";
import { Layers } from "./layers.js";
import { centreOf, drawAnswers, drawSample, drawSketch, onCanvas, strokeClearly } from "./marks.js";
import { extend, finish, hover, isBrushing, sketch } from "./sketch.js";
import { isAnswering, isDrawing, onChange, store, update } from "./store.js";

const MOST_SCALE = 64;
const QUESTION_SCALE = 4;
const INSET_PIXELS = 21;
const PEEPHOLE_RADIUS = 56;
const DRAG_PIXELS = 4; // A press that moves less than this is a click.
const LONG_SCENE = 4; // A scene this many times longer than wide opens on its start.

const canvas = $("view");
// The position at the centre of the canvas, and the CSS pixels that a pixel of the scene takes.
const camera = { row: 0, column: 0, scale: 1 };
let layers;
let isRedrawDue = false;
let isFitted = true;

export function startViewer() {
  layers = new Layers(redraw);
  const [rows, columns] = store.scene.shape;
  fit();
  if (Math.max(rows, columns) > LONG_SCENE * Math.min(rows, columns) && camera.scale < 1) {
    const scale = Math.min(2, 0.9 * fitScale(Math.min(rows, columns), Math.min(rows, columns)));
    const start = (length, room) => Math.min(length / 2, (0.47 * room) / scale);
    move({ scale, row: start(rows, canvas.clientHeight), column: start(columns, canvas.clientWidth) });
  }
  onChange(redraw);
  new ResizeObserver(() => (isFitted ? fit() : redraw())).observe(canvas);
  listenToPointer();
  $("zoom-in").onclick = () => zoom(2);
  $("zoom-out").onclick = () => zoom(0.5);
  $("zoom-fit").onclick = fit;
}

const fitScale = (rows, columns) =>
  Math.min(canvas.clientHeight / rows, canvas.clientWidth / columns);

const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

export function fit() {
  const [rows, columns] = store.scene.shape;
  move({ row: rows / 2, column: columns / 2, scale: 0.96 * fitScale(rows, columns) });
  isFitted = true;
}

function move({ row = camera.row, column = camera.column, scale = camera.scale }) {
  const [rows, columns] = store.scene.shape;
  Object.assign(camera, { row: clamp(row, 0, rows), column: clamp(column, 0, columns), scale });
  isFitted = false;
  redraw();
}

/** Zoom so that the position `about` stays in place: by default the chosen pixel, if it is in view. */
export function zoom(factor, about = store.pixel && isInView(store.pixel) && centreOf(store.pixel)) {
  const [row, column] = about || [camera.row, camera.column];
  const least = fitScale(...store.scene.shape) / 2;
  const scale = clamp(camera.scale * factor, least, Math.max(MOST_SCALE, 2 * least));
  const ratio = camera.scale / scale;
  const toward = (point, from) => point + (from - point) * ratio;
  move({ scale, row: toward(row, camera.row), column: toward(column, camera.column) });
}

function isInView(pixel) {
  const [row, column] = centreOf(pixel);
  const fits = (offset, room) => Math.abs(offset) * camera.scale < 0.485 * room;
  return fits(row - camera.row, canvas.clientHeight) && fits(column - camera.column, canvas.clientWidth);
}

/**
 * Choose a pixel and bring it into view. "keep" never zooms, "close" zooms in if the pixel is too
 * small to see, and "centre" also moves it to the middle.
 */
export function goTo(pixel, how = "close") {
  const scale = how !== "keep" && camera.scale < QUESTION_SCALE / 2 ? QUESTION_SCALE : camera.scale;
  const [row, column] = centreOf(pixel);
  if (how === "centre" || scale !== camera.scale || !isInView(pixel)) move({ row, column, scale });
  update({ pixel });
}

export function stepPixel(down, across, isLong) {
  const size = isLong ? Math.ceil(40 / camera.scale) : 1;
  const [row, column] = store.pixel ?? [camera.row, camera.column].map(Math.floor);
  const [rows, columns] = store.scene.shape;
  goTo([clamp(row + size * down, 0, rows - 1), clamp(column + size * across, 0, columns - 1)], "keep");
}

function pointOf({ offsetX, offsetY }) {
  const row = camera.row + (offsetY - canvas.clientHeight / 2) / camera.scale;
  return [row, camera.column + (offsetX - canvas.clientWidth / 2) / camera.scale];
}

function listenToPointer() {
  let press = null;
  canvas.onpointerdown = (event) => {
    const isPanning = event.button !== 0 || event.shiftKey;
    press = { x: event.clientX, y: event.clientY, ...camera, isPanning, isPainting: isBrushing() && !isPanning };
    canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove(event);
  };
  canvas.onpointermove = (event) => {
    if (isDrawing()) {
      hover(pointOf(event), camera.scale);
      if (press?.isPainting) extend(pointOf(event), camera.scale);
      redraw();
    }
    if (!press || press.isPainting) return;
    const [across, down] = [event.clientX - press.x, event.clientY - press.y];
    if (Math.hypot(across, down) > DRAG_PIXELS) canvas.classList.add("dragging");
    if (!canvas.classList.contains("dragging")) return;
    move({ row: press.row - down / camera.scale, column: press.column - across / camera.scale });
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => {
    const isClick = event.type === "pointerup" && !canvas.classList.contains("dragging");
    if (press?.isPainting) finish();
    else if (press && isClick && !press.isPanning) click(pointOf(event));
    press = null;
    canvas.classList.remove("dragging");
  };
  canvas.onpointerleave = () => {
    sketch.pointer = null;
    if (isDrawing()) redraw();
  };
  canvas.oncontextmenu = (event) => {
    if (isDrawing()) event.preventDefault();
  };
  canvas.onwheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
    zoom(2 ** (-clamp(pixels, -200, 200) / 250), pointOf(event));
  };
  const overview = $("overview");
  overview.onpointerdown = overview.onpointermove = (event) => {
    if (!event.buttons) return;
    overview.setPointerCapture(event.pointerId);
    const [rows, columns] = store.scene.shape;
    const row = (event.offsetY / overview.clientHeight) * rows;
    move({ row, column: (event.offsetX / overview.clientWidth) * columns });
  };
}

function click(point) {
  if (isDrawing()) {
    extend(point, camera.scale);
    return redraw();
  }
  const pixel = point.map(Math.floor);
  const isInside = pixel.every((index, axis) => index >= 0 && index < store.scene.shape[axis]);
  // A mark is larger than its pixel, and a click on it means that pixel.
  const marks = store.isChecking ? (store.state.sample ?? []) : isAnswering() ? store.state.answers : [];
  const isNear = ([row, column, name]) =>
    name && Math.hypot(row + 0.5 - point[0], column + 0.5 - point[1]) * camera.scale < DRAG_PIXELS;
  update({ pixel: marks.find(isNear)?.slice(0, 2) ?? (isInside ? pixel : null) });
}

function redraw() {
  canvas.ariaBusy = "true";
  if (isRedrawDue) return;
  isRedrawDue = true;
  requestAnimationFrame(() => {
    isRedrawDue = false;
    draw();
  });
}

/** Size and clear a canvas, and give the view of it in device pixels. */
function prepare(target, width, height, { row, column, scale }) {
  const density = devicePixelRatio;
  target.width = Math.round(width * density);
  target.height = Math.round(height * density);
  const [top, left] = [row - height / 2 / scale, column - width / 2 / scale];
  return { top, left, scale: scale * density, width: target.width, height: target.height, density };
}

function drawStack(context, view, stack) {
  for (const [layer, opacity] of stack) {
    context.globalAlpha = opacity;
    layer.draw(context, view);
  }
  context.globalAlpha = 1;
}

function draw() {
  const view = prepare(canvas, canvas.clientWidth, canvas.clientHeight, camera);
  const [context, stack] = [canvas.getContext("2d"), layers.stack(view)];
  drawStack(context, view, stack);
  if (isAnswering()) drawAnswers(context, view);
  if (store.isChecking) drawSample(context, view);
  if (isDrawing()) drawSketch(context, view, sketch);
  if (store.pixel) {
    const radius = Math.max(11 * view.density, 0.9 * view.scale);
    const ring = (size) => () => context.arc(...onCanvas(centreOf(store.pixel), view), size, 0, 7);
    if (store.isAsking) drawPeephole(context, view, ring(radius + PEEPHOLE_RADIUS * view.density));
    strokeClearly(context, view, ring(radius));
    drawInset();
  }
  drawOverview(view, stack);
  canvas.ariaBusy = String(!layers.isSettled(view, stack));
}

/** Uncover the image around a question, since the map would hide what the pixel is. */
function drawPeephole(context, view, trace) {
  strokeClearly(context, view, trace);
  context.save();
  context.clip();
  layers.image.draw(context, view);
  context.restore();
}

function drawInset() {
  const [inset, [row, column]] = [$("inset"), centreOf(store.pixel)];
  const side = inset.clientWidth;
  if (!side) return;
  const view = prepare(inset, side, side, { row, column, scale: side / INSET_PIXELS });
  const context = inset.getContext("2d");
  layers.image.draw(context, view);
  const [corner, size] = [view.width / 2 - view.scale, 2 * view.scale];
  strokeClearly(context, { density: 0.7 * view.density }, () => context.rect(corner, corner, size, size));
}

function drawOverview(main, stack) {
  const [overview, [rows, columns]] = [$("overview"), store.scene.shape];
  const [height, width] = [main.height / main.scale, main.width / main.scale];
  overview.hidden = height >= rows && width >= columns;
  if (overview.hidden) return;
  const room = fitScale(rows, columns) * 0.8;
  const scale = Math.min(room, 110 / Math.sqrt(rows * columns));
  const whole = { row: rows / 2, column: columns / 2, scale };
  Object.assign(overview.style, { width: `${columns * scale}px`, height: `${rows * scale}px` });
  const view = prepare(overview, columns * scale, rows * scale, whole);
  const context = overview.getContext("2d");
  // Drawing a draft here would have the whole scene read, ahead of the part in view.
  drawStack(context, view, stack.filter(([layer]) => !layer.isDraft));
  const box = [main.left, main.top, width, height].map((length) => length * view.scale);
  context.fillStyle = "#14181ea0";
  context.rect(0, 0, view.width, view.height);
  context.rect(...box);
  context.fill("evenodd");
  strokeClearly(context, { density: 0.7 * view.density }, () => context.rect(...box));
}
