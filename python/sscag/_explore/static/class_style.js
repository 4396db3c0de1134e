// The dialog that sets a class's colour and its value in the map file.

import { $ } from "./dom.js";
import { change, store, styleOf } from "./store.js";

let editedName = null;

export function startClassStyle() {
  $("style-color").oninput = () => ($("style-hex").value = $("style-color").value);
  $("style-hex").oninput = () => {
    if (/^#[0-9a-f]{6}$/i.test($("style-hex").value)) $("style-color").value = $("style-hex").value;
  };
  $("style-value").oninput = tellOfSwap;
  $("style-save").onclick = save;
  $("style").onkeydown = (event) => {
    if (event.key !== "Enter" || !event.target.matches("input:not([type=color])")) return;
    event.preventDefault();
    save();
  };
}

export function openClassStyle(name) {
  editedName = name;
  const { value, color } = styleOf(name);
  $("style-title").textContent = name;
  $("style-color").value = $("style-hex").value = color;
  $("style-value").value = value;
  tellOfSwap();
  $("style").showModal();
}

function tellOfSwap() {
  const wanted = $("style-value").valueAsNumber;
  const owner = store.state.styles.find(([name, value]) => value === wanted && name !== editedName);
  $("style-note").textContent = owner
    ? `${owner[0]} has this value, and will get ${styleOf(editedName).value}.`
    : "Both hold in each tab, and in every exported file.";
}

function save() {
  if (!$("style-value").reportValidity() || !$("style-hex").reportValidity()) return;
  change("style", { name: editedName, value: $("style-value").valueAsNumber, color: $("style-hex").value });
  $("style").close();
}
