// The entries of a spectral library that best match each cluster.

import { coalesced, get } from "./api.js";
import { showProblem } from "./dom.js";
import { onChange, store, update } from "./store.js";

let fetched = { count: null, measure: "", clusters: [] };
let requestedCount = null;

const fetchMatches = coalesced(async () => {
  const count = store.state.clusters.length;
  try {
    fetched = { count, ...(await get(`matches?clusters=${count}`)) };
    update();
  } catch (error) {
    showProblem(error);
  }
});

export function startMatches() {
  if (!store.scene.hasLibrary) return;
  onChange(() => {
    if (requestedCount === store.state.clusters.length) return;
    requestedCount = store.state.clusters.length;
    fetchMatches();
  });
}

/** List a cluster's matches, the best first. Each has a `name`, a `class` and a `score`. */
export const matchesOf = (cluster) =>
  (fetched.count === store.state.clusters.length && fetched.clusters[cluster]) || [];

export const measureName = () => fetched.measure;

export const scoreText = ({ score }) =>
  fetched.measure.includes("degrees") ? `${score?.toFixed(1)}°` : `${score?.toFixed(2)}`;

/** Fetch the spectra of a cluster's matches, scaled to the cluster's brightness. */
export const matchedSpectra = async (cluster) =>
  (await get(`matches?clusters=${store.state.clusters.length}&cluster=${cluster}`)).spectra;
