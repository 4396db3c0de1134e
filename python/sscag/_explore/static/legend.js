// The left side: its three tabs, the clusters with their slider, and the classes of the answers.

import { coalesced } from "./api.js";
import { askNextPoint } from "./checking.js";
import { $, element, onRadio, radio, swatch } from "./dom.js";
import { areaFormat, counted, share, tidyName } from "./format.js";
import { matchesOf, scoreText } from "./matches.js";
import { showRows } from "./rows.js";
import { change, colorOf, isAnswering, onChange, store, update } from "./store.js";
import { goTo } from "./viewer.js";

const SLIDER_END = 64; // A longer slider would crowd the usual numbers. The box takes more.

let wantedCount = null; // Where the slider is, until the server has caught up.

const sendCount = coalesced(() => change("show", { mode: "clusters", clusters: wantedCount }));

async function setCount(count) {
  const most = store.scene.mostClusters;
  if (!most || store.isChecking || !Number.isFinite(count)) return update();
  wantedCount = Math.min(most, Math.max(1, Math.round(count)));
  update();
  await sendCount();
  wantedCount = null;
  update();
}

export const stepCount = (step) => setCount((wantedCount ?? store.state.clusters.length) + step);

export function startLegend() {
  const most = store.scene.mostClusters;
  $("slider").disabled = $("count").disabled = !most;
  $("count").max = most ?? store.state.clusters.length;
  if (!most) {
    $("clusters-hint").textContent =
      "Type names; clusters of one name merge. Only the default method can change their number.";
  }
  $("slider").oninput = () => setCount($("slider").valueAsNumber);
  $("count").onchange = () => setCount($("count").valueAsNumber);
  onRadio("mode", openTab);
  $("merge").onclick = merge;
  $("merge-cancel").onclick = () => update({ ticked: new Set() });
  $("adopt").onclick = () => change("adopt");
  onChange(render);
}

/** The tab "Check" keeps the map of the tab before it, since that is the map which it checks. */
async function openTab(tab) {
  if (tab === "check") {
    update({ isChecking: true, isAsking: false, hovered: null, pinned: null });
    askNextPoint();
  } else if (await change("show", { mode: tab })) {
    update({ isChecking: false });
  }
}

export function focusName(id) {
  $("clusters").children[id].querySelector(".name").select();
}

let offeredNames = "";

function render() {
  const { mode, choices } = store.state;
  const tab = store.isChecking ? "check" : mode;
  radio("mode", tab).checked = true;
  for (const pane of ["clusters", "answers", "check"]) $(`${pane}-pane`).hidden = pane !== tab;
  if (isAnswering()) renderClasses();
  if (tab === "clusters") renderClusters();
  if (offeredNames !== JSON.stringify(choices)) {
    offeredNames = JSON.stringify(choices);
    $("known-names").replaceChildren(...choices.map((value) => element("option", { value })));
  }
}

export const nameClusters = (ids, name) => change("name", { ids, of: store.state.clusters.length, name });

function renderClusters() {
  const { clusters } = store.state;
  const count = wantedCount ?? clusters.length;
  $("slider").max = Math.min($("count").max, Math.max(SLIDER_END, $("slider").max, count));
  $("slider").value = count;
  if (wantedCount !== null || document.activeElement !== $("count")) $("count").value = count;
  const entries = clusters.map((cluster, id) => ({
    ...cluster,
    id,
    text: cluster.given,
    placeholder: cluster.name,
    remark: remarkOn(cluster, clusters) || (cluster.given ? "" : bestMatch(id)),
  }));
  showRows($("clusters"), entries, { first: tickBox, rename: ({ id }, text) => nameClusters([id], text) });
  for (const { entry, firstChild: box } of $("clusters").children) {
    box.checked = store.ticked.has(entry.id);
    box.ariaLabel = box.title = `Choose ${entry.text || entry.placeholder} for merging`;
  }
  $("merging").hidden = !store.ticked.size;
  $("merge").disabled = store.ticked.size < 2;
  $("merge").textContent = store.ticked.size < 2 ? "Tick another to merge" : `Merge ${store.ticked.size} clusters`;
}

function remarkOn(cluster, clusters) {
  const others = cluster.holds.filter((held) => held !== cluster.given);
  if (others.length) return `${cluster.given ? "Also holds" : "Holds"} ${others.join(", ")}`;
  const group = clusters.filter(({ group }) => group === cluster.group);
  if (group.length < 2 || group[0] !== cluster) return "";
  const sum = (list, key) => list.reduce((total, entry) => total + entry[key], 0);
  const whole = { pixels: sum(group, "pixels"), area: sum(group, "area") };
  const figures = `${share(whole.pixels, sum(clusters, "pixels"))}, ${areaFormat(clusters)(whole)}`;
  return `${group.length} merged: ${figures}`;
}

function bestMatch(id) {
  const [best] = matchesOf(id);
  return best ? `Like ${best.class} (${scoreText(best)})` : "";
}

function tickBox(row) {
  const box = element("input", { type: "checkbox" });
  box.onchange = () => {
    store.ticked[box.checked ? "add" : "delete"](row.entry.id);
    update();
  };
  return box;
}

/** Merged clusters are clusters of one name: that of the largest named one, or a new one. */
async function merge() {
  const { clusters, choices } = store.state;
  const groups = [...store.ticked].map((id) => clusters[id].group);
  const ids = [...clusters.keys()].filter((id) => groups.includes(clusters[id].group));
  const given = ids.map((id) => clusters[id].given).find(Boolean);
  let number = 1;
  while (choices.includes(`Merged ${number}`)) number += 1;
  if (await nameClusters(ids, given ?? `Merged ${number}`)) update({ ticked: new Set() });
}

function renderClasses() {
  const { classes, clusters } = store.state;
  const legend = store.taught?.legend ?? [];
  const entries = classes.map(({ name, answers, isFromModel }) => {
    const id = legend.findIndex((entry) => entry.name === name);
    const figures = id < 0 ? { id: null, pixels: 0, area: 0 } : { ...legend[id], id };
    const isLost = id < 0 && store.taught && store.taught.revision === store.state.revision && "not on the map";
    const remark = [isFromModel && "From the model", answers && counted(answers, "answer"), isLost].filter(Boolean);
    return { ...figures, color: colorOf(name), text: name, placeholder: "", remark: remark.join(", "), answers };
  });
  const isEstimated = store.taught?.isFinished === false;
  showRows($("classes"), entries, { first: removeButton, rename: renameClass, isEstimated });
  for (const { entry, firstChild: button } of $("classes").children) {
    button.ariaLabel = button.title = `Remove the answers of ${entry.text}`;
    button.disabled = !entry.answers;
  }
  $("answers-hint").textContent = answersHint();
  $("estimated").hidden = !isEstimated;
  const percent = Math.floor(100 * store.taught?.progress);
  $("estimated").textContent = `Areas are estimates until the whole scene is mapped (${percent}%).`;
  const { hiddenAnswers } = store.state;
  $("hidden-answers").hidden = !hiddenAnswers;
  $("hidden-answers").textContent =
    `${counted(hiddenAnswers, "answer lies", "answers lie")} on masked or missing pixels: kept, but not used.`;
  const hasClass = (given) => classes.some(({ name }) => name === given);
  $("adopting").hidden = clusters.every(({ given }) => !given || hasClass(given));
  renderDoubtful();
}

async function renameClass({ text: old }, name) {
  if (!name.trim() || !(await change("rename", { old, name }))) return;
  if (store.pen === old) update({ pen: tidyName(name) });
}

function answersHint() {
  if (store.scene.refinesModel) return "This is your model’s map. Answer where it is wrong, and like pixels follow.";
  return [
    "Say what a few pixels are, and the rest follow. Press “Ask me”, click a pixel, or draw. Until then the map shows the clusters.",
    "Every pixel goes to one of your classes, and so far there is one. Answer a pixel of another kind.",
    "Every pixel goes to one of your classes. Answer more where the confidence is low.",
  ][Math.min(2, store.state.classes.length)];
}

function removeButton(row) {
  const onclick = () => change("rename", { old: row.entry.text, name: "" });
  return element("button", { className: "remove", onclick }, "×");
}

let drawnDoubts = "";

/** List the answers that the others contradict, each with a way to see it and to mend it. */
function renderDoubtful() {
  const doubtful = store.taught?.doubtful ?? [];
  $("doubtful").hidden = !doubtful.length;
  if (drawnDoubts === JSON.stringify([doubtful, store.state.styles])) return;
  drawnDoubts = JSON.stringify([doubtful, store.state.styles]);
  $("doubtful-title").textContent = counted(doubtful.length, "doubtful answer");
  const rows = doubtful.map(({ pixel, pixels, name, looksLike }) => {
    const [row, column] = pixel;
    const show = () => {
      update({ tool: "pixel", isAsking: false });
      goTo(pixel, "centre");
    };
    const tag = (one) => element("span", {}, swatch(colorOf(one)), one);
    const words = [tag(name), " looks like ", tag(looksLike)];
    const title = `${name} looks like ${looksLike}: ${counted(pixels, "pixel")} at row ${row}, column ${column}`;
    const mend = (label, tip, kind, given) =>
      element("button", { title: tip, onclick: () => change(kind, { row, column, name: given }) }, label);
    return element(
      "li",
      {},
      element("button", { className: "link", title, onclick: show }, ...words),
      mend("Change", `Make this answer ${looksLike}`, "reclassify", looksLike),
      mend("Forget", "Forget this answer", "answer", null),
    );
  });
  $("doubtful-list").replaceChildren(...rows);
}
