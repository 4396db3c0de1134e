// Requests to the server. The token is part of this file's own address.

import { $ } from "./dom.js";
import { stage } from "./format.js";

const GONE =
  "sscag explore has stopped, or the tunnel is down. Your work is saved: run the same command " +
  "again, and open the address that it prints.";
const POLL_MS = 400;

export const address = (path) => new URL(`../${path}`, import.meta.url);

async function request(path, options) {
  let response;
  try {
    response = await fetch(address(path), options);
  } catch (error) {
    throw error.name === "AbortError" ? error : new Error(GONE);
  }
  if (response.ok) return response;
  const error = new Error(await response.text());
  error.isStale = response.status === 409;
  throw error;
}

export const get = async (path) => (await request(path)).json();

export const getBytes = async (path, signal) => (await request(path, { signal })).arrayBuffer();

export const post = async (path, body) =>
  (await request(path, { method: "POST", body: JSON.stringify(body) })).json();

export const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

/** Wait for a slow request, and meanwhile give `show` the server's progress as text. */
export async function watch(pending, doing, show) {
  const running = Symbol();
  while ((await Promise.race([pending, pause(POLL_MS).then(() => running)])) === running) {
    const { progress } = await get("status");
    show(progress ? `${doing}. ${stage(progress)}` : `${doing}…`);
  }
  return pending;
}

let waiting = 0;

/** `watch`, with the progress in the corner of the map. */
export async function slow(pending, doing) {
  waiting += 1;
  try {
    return await watch(pending, doing, (text) => {
      $("busy").textContent = text;
      $("busy").hidden = false;
    });
  } finally {
    if (--waiting === 0) $("busy").hidden = true;
  }
}

/** Calls made while `task` runs share one more run. Each resolves when all are served. */
export function coalesced(task) {
  let running = null;
  let isDue = false;
  async function run() {
    try {
      while (isDue) {
        isDue = false;
        await task();
      }
    } finally {
      running = null;
    }
  }
  return () => {
    isDue = true;
    return (running ??= run());
  };
}
