// The rows of a legend. They are reused, so that an update never takes the focus or the typing.

import { openClassStyle } from "./class_style.js";
import { element } from "./dom.js";
import { areaFormat, share } from "./format.js";
import { store, styleOf, update } from "./store.js";

/**
 * Show a row for each entry. An entry has an `id` (null if it is not on the map), `color`, `pixels`,
 * `area`, a `remark`, and the `text` and `placeholder` of its name. `first(row)` makes the control
 * that starts a row, and `rename(entry, text)` saves a typed name.
 */
export function showRows(list, entries, { first, rename, isEstimated = false }) {
  while (list.children.length > entries.length) list.lastChild.remove();
  while (list.children.length < entries.length) list.append(makeRow(first, rename));
  const total = entries.reduce((sum, { pixels }) => sum + pixels, 0);
  const area = areaFormat(entries);
  entries.forEach((entry, i) => {
    const row = list.children[i];
    const [, pin, name, shareCell, areaCell, edit, remark] = row.children;
    const title = entry.text || entry.placeholder;
    const isTyping = name === document.activeElement && name.value !== row.entry?.text;
    if (!isTyping && !row.isSaving) name.value = entry.text;
    row.entry = entry;
    Object.assign(name, { placeholder: entry.placeholder, title, ariaLabel: `Name of ${title}` });
    pin.style.background = entry.color;
    pin.ariaLabel = pin.title = `Highlight ${title}`;
    pin.ariaPressed = String(entry.id !== null && store.pinned === entry.id);
    shareCell.textContent = entry.id === null ? "" : share(entry.pixels, total);
    areaCell.textContent = entry.id === null ? "" : `${isEstimated ? "≈" : ""}${area(entry)}`;
    const style = styleOf(entry.text);
    edit.disabled = !style;
    edit.textContent = style?.value ?? "";
    edit.ariaLabel = edit.title = style ? `Set the colour and value of ${title}` : "";
    remark.textContent = remark.title = entry.remark;
    remark.hidden = !entry.remark;
  });
}

function makeRow(first, rename) {
  const row = element("li");
  const pin = element("button", { className: "pin" });
  const name = element("input", { className: "name", maxLength: store.scene.longestName });
  name.setAttribute("list", "known-names");
  const figure = (kind) => element("span", { className: `figure ${kind}` });
  const edit = element("button", { className: "value", onclick: () => openClassStyle(row.entry.text) });
  row.append(first(row), pin, name, figure("share"), figure("area"), edit, element("span", { className: "remark" }));

  const highlight = () => update({ hovered: row.entry.id });
  const release = () => update({ hovered: null });
  // Rows that appear under a resting pointer must not light up.
  row.onpointermove = () => {
    if (store.hovered !== row.entry.id) highlight();
  };
  row.onpointerleave = release;
  pin.onclick = () => update({ pinned: store.pinned === row.entry.id ? null : row.entry.id });
  name.onfocus = highlight;
  name.onblur = async () => {
    row.isSaving = name.value !== row.entry.text;
    release();
    if (!row.isSaving) return;
    await rename(row.entry, name.value);
    row.isSaving = false;
    update();
  };
  name.onkeydown = (event) => {
    if (event.isComposing || !["Enter", "Escape"].includes(event.key)) return;
    if (event.key === "Escape") name.value = row.entry.text;
    name.blur();
  };
  return row;
}
