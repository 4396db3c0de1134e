// The left side: clusters with their slider, or the classes of the answers.

import { coalesced } from "./api.js";
import { $, element, onRadio, radio } from "./dom.js";
import { areaFormat, counted, share } from "./format.js";
import { showRows } from "./rows.js";
import { change, isAnswering, onChange, store, update } from "./store.js";

const PENDING = [200, 205, 212];
const SLIDER_END = 64; // A longer slider would crowd the usual numbers. The box takes more.

let wantedCount = null; // Where the slider is, until the server has caught up.

const sendCount = coalesced(() => change("show", { mode: "clusters", clusters: wantedCount }));

export async function setCount(count) {
  const most = store.scene.mostClusters;
  if (!most || !Number.isFinite(count)) return update();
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
  onRadio("mode", (mode) => change("show", { mode }));
  $("merge").onclick = merge;
  $("merge-cancel").onclick = () => update({ ticked: new Set() });
  $("adopt").onclick = () => change("adopt");
  onChange(render);
}

export function focusName(id) {
  $("clusters").children[id].querySelector(".name").select();
}

let offered = "";

function render() {
  const { mode, choices } = store.state;
  radio("mode", mode).checked = true;
  $("clusters-pane").hidden = isAnswering();
  $("answers-pane").hidden = !isAnswering();
  if (isAnswering()) renderClasses();
  else renderClusters();
  if (offered !== JSON.stringify(choices)) {
    offered = JSON.stringify(choices);
    $("known-names").replaceChildren(...choices.map((value) => element("option", { value })));
  }
}

const name = (ids, text) => change("name", { ids, of: store.state.clusters.length, name: text });

function renderClusters() {
  const { clusters } = store.state;
  const count = wantedCount ?? clusters.length;
  $("slider").max = Math.min($("count").max, Math.max(SLIDER_END, $("slider").max, count));
  $("slider").value = count;
  if (wantedCount !== null || document.activeElement !== $("count")) $("count").value = count;
  const entries = clusters.map((cluster, id) => ({
    ...cluster,
    id,
    value: cluster.given,
    placeholder: cluster.name,
    remark: remarkOn(cluster, clusters),
  }));
  showRows($("clusters"), entries, { first: tick, rename: ({ id }, text) => name([id], text) });
  for (const { entry, firstChild: box } of $("clusters").children) {
    box.checked = store.ticked.has(entry.id);
    box.ariaLabel = box.title = `Choose ${entry.value || entry.placeholder} for merging`;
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

function tick(row) {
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
  if (await name(ids, given ?? `Merged ${number}`)) update({ ticked: new Set() });
}

function renderClasses() {
  const { classes, clusters } = store.state;
  const legend = store.taught?.legend ?? [];
  const entries = classes.map(({ name, answers }) => {
    const id = legend.findIndex((entry) => entry.name === name);
    const drawn = id < 0 ? { id: null, color: PENDING, pixels: 0, area: 0 } : { ...legend[id], id };
    return { ...drawn, value: name, placeholder: "", remark: counted(answers, "answer") };
  });
  const rename = ({ value }, text) => (text.trim() ? change("rename", { old: value, name: text }) : update());
  showRows($("classes"), entries, { first: remover, rename });
  for (const { entry, firstChild: button } of $("classes").children) {
    button.ariaLabel = button.title = `Remove ${entry.value} and its answers`;
  }
  const hints = [
    "Say what a few pixels are, and the rest follow. Press “Ask me”, or click a pixel. Until then the map shows the clusters.",
    "Every pixel goes to the nearest of your classes, and so far there is one. Answer a pixel of another kind.",
    "Every pixel goes to the nearest of your classes. Confidence shows what is still far from every answer.",
  ];
  $("answers-hint").textContent = hints[Math.min(2, classes.length)];
  const isTaught = (given) => classes.some(({ name }) => name === given);
  $("adopting").hidden = clusters.every(({ given }) => !given || isTaught(given));
}

function remover(row) {
  const onclick = () => change("rename", { old: row.entry.value, name: "" });
  return element("button", { className: "remove", onclick }, "×");
}
