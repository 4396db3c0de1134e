// The dialog that writes the map on show as files, and offers them for download.

import { address, post, watch } from "./api.js";
import { $, element } from "./dom.js";
import { counted, fileSize } from "./format.js";
import { changesSent, showsTaught, store, workQuery } from "./store.js";

const PURPOSES = {
  "map.tif": "The map, with its names and colours",
  "map.tif.aux.xml": "Names for GIS programs; keep it beside the map",
  "report.html": "The accuracy and the areas, to hand over",
  "polygons.gpkg": "The same as polygons",
  "table.csv": "Each class's area and mean spectrum",
  "confidence.tif": "How clear each pixel is",
  "model.npz": "Maps other scenes alike, with sscag predict",
  "names.csv": "Your names of clusters",
  "answers.csv": "Your answers",
  "pseudo-labels.csv": "Pixels that speak for the model that you refined",
  "legend.csv": "Each class's value and colour",
  "reference.csv": "The sample, with your labels",
  "clusters.npz": "The model before your names and answers",
  "repeat.sh": "The command below",
};

let exportedWork = ""; // The work that the open dialog describes. Another tab may change it meanwhile.

export function startExport() {
  const { isSwath, crs } = store.scene;
  $("ortho-option").hidden = !isSwath;
  $("min-area").placeholder = crs ? "10 (pixels), or 0.5ha" : "10 (pixels)";
  $("export-open").onclick = openExport;
  $("export-run").onclick = run;
  $("min-area").onkeydown = ({ key }) => {
    if (key === "Enter") $("export-run").click();
  };
  $("copy").hidden = !navigator.clipboard; // A page that is served over plain HTTP has none.
  $("copy").onclick = async () => {
    await navigator.clipboard.writeText($("command").textContent);
    $("copy").textContent = "Copied";
  };
}

export async function openExport() {
  await changesSent();
  exportedWork = workQuery();
  $("export-what").textContent = `This writes ${store.isChecking ? "the map that you are checking" : "the map on show"}: ${whatIsShown()}.`;
  if (!$("export-run").disabled) report("");
  $("export").showModal();
}

function whatIsShown() {
  const { classes, clusters } = store.state;
  if (showsTaught()) {
    const answers = classes.reduce((sum, { answers }) => sum + answers, 0);
    return `${counted(store.taught.legend.length, "class", "classes")}, from ${counted(answers, "answer")}`;
  }
  const names = new Set(clusters.map(({ given }) => given).filter(Boolean));
  const unnamed = clusters.filter(({ given }) => !given).length;
  const parts = [
    names.size && counted(names.size, "named class", "named classes"),
    unnamed && `${counted(unnamed, "cluster")} with no name`,
  ];
  return parts.filter(Boolean).join(" and ");
}

function report(text, hasFailed = false) {
  $("exported").hidden = true;
  $("export-status").textContent = text;
  $("export-status").classList.toggle("failed", hasFailed);
}

async function run() {
  const options = {
    min_area: $("min-area").value,
    polygons: $("polygons").checked,
    ortho: store.scene.isSwath && $("ortho").checked,
  };
  $("export-run").disabled = true;
  report("Writing…");
  try {
    show(await watch(post(`export?${exportedWork}`, options), "Writing", report));
  } catch (error) {
    report(`Nothing was written. ${error.message}`, true);
  }
  $("export-run").disabled = false;
  if (!$("export").open) $("export").showModal();
}

function show({ folder, files, command, warnings }) {
  report([`Written to ${folder}. Click a file to download it.`, ...warnings].join(" "));
  const rank = ({ name }) => Object.keys(PURPOSES).indexOf(name);
  const rows = files.sort((a, b) => rank(a) - rank(b)).map(({ name, bytes, number }) => {
    const link = element("a", { href: address(`download/${number}`), download: name }, name);
    const purpose = PURPOSES[name] ?? "";
    const cells = [purpose, fileSize(bytes)].map((text) => element("span", { className: "muted" }, text));
    return element("li", {}, link, ...cells);
  });
  $("files").replaceChildren(...rows);
  $("repeat").hidden = !command;
  $("command").textContent = command;
  $("copy").textContent = "Copy";
  $("exported").hidden = false;
}
