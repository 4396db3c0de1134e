// Requests to the server. Their addresses are relative to this file's, which holds the token.

import { $ } from "./dom.js";
import { stageText } from "./format.js";

const SERVER_GONE =
  "sscag explore has stopped, or the tunnel is down. Your work is saved: run the same command " +
  "or notebook cell again, and open the page that it gives.";
const POLL_MS = 400;

export const address = (path) => new URL(`../${path}`, import.meta.url);

async function request(path, options) {
  let response;
  try {
    response = await fetch(address(path), options);
  } catch (error) {
    throw error.name === "AbortError" ? error : new Error(SERVER_GONE);
  }
  if (response.ok) return response;
  // Any reply but plain text comes from a proxy that has lost the server.
  const isOurs = response.headers.get("Content-Type")?.startsWith("text/plain");
  const error = new Error(isOurs ? await response.text() : SERVER_GONE);
  error.isStale = response.status === 409;
  throw error;
}

export const get = async (path) => (await request(path)).json();

export const getBytes = async (path, signal) => (await request(path, { signal })).arrayBuffer();

/** The server checks a change's Origin, which some browsers hide under the page's referrer policy. */
export const post = async (path, body) =>
  (await request(path, { method: "POST", body: JSON.stringify(body), referrerPolicy: "strict-origin" })).json();

export const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

/** Wait for a slow request, and meanwhile give `show` the server's progress as text. */
export async function watch(pending, doing, show) {
  const running = Symbol();
  while ((await Promise.race([pending, pause(POLL_MS).then(() => running)])) === running) {
    const { progress } = await get("status");
    show(progress ? `${doing}. ${stageText(progress)}` : `${doing}…`);
  }
  return pending;
}

let waiting = 0;

/** Wait for a slow request, and meanwhile show the server's progress in the corner of the map. */
export async function withProgress(pending, doing) {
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

/** Wrap a task so that it never overlaps itself: all calls made while it runs share one more run. */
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
