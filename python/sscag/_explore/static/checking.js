// The tab "Check": labelling a random sample with the map hidden, and the accuracy that follows.

import { get, withProgress } from "./api.js";
import { $, element, showProblem, swatch } from "./dom.js";
import { areaUnit, counted, shortNumber } from "./format.js";
import { change, changesSent, colorOf, onChange, showsTaught, store, update, workQuery } from "./store.js";
import { goTo } from "./viewer.js";

const Z_95 = 1.96; // A 95% confidence interval reaches this many standard errors to each side.

export function startChecking() {
  $("sample-draw").onclick = async () => {
    if (await change("sample", { n: $("sample-size").valueAsNumber })) askNextPoint();
  };
  $("sample-next").onclick = askNextPoint;
  $("accuracy-open").onclick = showAccuracy;
  onChange(render);
}

/** Give the sample's index of the chosen pixel, or -1. */
export const chosenPoint = () =>
  store.state.sample?.findIndex(([row, column]) => String([row, column]) === String(store.pixel)) ?? -1;

/** Go to the first point without a label. They are in random order, so any first few are a sample. */
export function askNextPoint() {
  const next = store.state.sample?.find(([, , name]) => name === null);
  if (next) goTo(next.slice(0, 2), "centre");
  else update({ pixel: null });
  return Boolean(next);
}

/** Label the chosen point. An empty name skips it, and null forgets its label. */
export async function labelPoint(name) {
  if (chosenPoint() < 0) return false;
  const [row, column] = store.pixel;
  const isSaved = await change("reference", { row, column, name });
  if (isSaved && name !== null && !askNextPoint()) showAccuracy();
  return isSaved;
}

function render() {
  if (!store.isChecking) return;
  const sample = store.state.sample ?? [];
  const count = (isCounted) => sample.filter(([, , name]) => isCounted(name)).length;
  const [labelled, skipped] = [count(Boolean), count((name) => name === "")];
  $("check-what").textContent = showsTaught() ? "the map of your answers" : "the map of named clusters";
  $("sample").hidden = !sample.length;
  $("sample-draw").textContent = sample.length ? "Draw again" : "Draw the sample";
  $("sample-draw").className = sample.length ? "" : "primary";
  Object.assign($("sample-progress"), { max: sample.length || 1, value: labelled + skipped });
  $("sample-count").textContent =
    `${labelled} of ${counted(sample.length, "point")} labelled` + (skipped ? `, ${skipped} skipped` : "");
  $("sample-next").disabled = labelled + skipped === sample.length;
  $("accuracy-open").disabled = !labelled;
}

async function showAccuracy() {
  try {
    await changesSent();
    fillReport(await withProgress(get(`accuracy?${workQuery()}`), "Assessing the map"));
    if (!$("accuracy").open) $("accuracy").showModal();
  } catch (error) {
    showProblem(error);
  }
}

/** Word an [estimate, standard error] with its 95% interval. */
function interval([value, error], format, unit) {
  if (value === null) return "–";
  return `${format(value)}${error === null ? "" : ` ± ${format(Z_95 * error)}`}${unit}`;
}

const percent = (estimate) => interval(estimate, (share) => (100 * share).toFixed(1), "%");

function fillReport({ names, matrix, overall, users, producers, shares, areas, warnings }) {
  const nPoints = matrix.flat().reduce((sum, count) => sum + count, 0);
  $("accuracy-overall").textContent = percent(overall);
  $("accuracy-basis").textContent = `From ${counted(nPoints, "point")}. Each ± is a 95% confidence interval.`;
  const [size, unit] = areas ? areaUnit(areas.reduce((sum, [area]) => sum + area, 0)) : [];
  const area = (i) =>
    areas ? interval(areas[i], (value) => shortNumber(value / size), ` ${unit}`) : percent(shares[i]);
  const heading = (name) => element("th", { scope: "row" }, swatch(colorOf(name)), name);
  const row = (first, texts, tag = "td") => element("tr", {}, first, ...texts.map((text) => element(tag, {}, text)));
  const titles = ["User’s accuracy", "Producer’s accuracy", areas ? "Estimated area" : "Estimated share"];
  $("accuracy-classes").replaceChildren(
    row(element("th", {}, "Class"), titles, "th"),
    ...names.map((name, i) => row(heading(name), [percent(users[i]), percent(producers[i]), area(i)])),
  );
  const counts = names.map((name, i) => row(heading(name), matrix[i].map(String)));
  counts.forEach((line, i) => line.children[i + 1].classList.add("agrees"));
  $("accuracy-matrix").replaceChildren(row(element("th", {}, "Map ↓  You →"), names, "th"), ...counts);
  $("accuracy-warnings").replaceChildren(...warnings.map((text) => element("li", {}, text)));
}
