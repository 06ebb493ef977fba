// What is being looked at.

import { kept } from "./saving.js";

const NEIGHBOUR_M = 1.5;
const NEIGHBOUR_S = 4;

export const state = {
  // "today", "queue", "files" or "audit"; or "view", for a lone recording.
  tab: "today",
  filter: { day: "", station: "" },
  // The head of the queue, and how many tracks wait beyond it.
  queue: [],
  beyond: { doubtful: 0, others: 0 },
  filesInDoubt: 0,
  days: [],
  stations: [],
  files: [],
  file: null,
  // On show is a track, or a place in the echogram with no track, or the whole file as a reel.
  fishId: null,
  spot: null,
  reel: false,
  // The points clicked so far while measuring, and for a lone recording the lengths noted.
  ruler: null,
  lengths: [],
  neighbourIndex: 0,
  removed: localStorage.getItem("background") !== "kept",
  overlay: true,
};

function neighboursOf(place) {
  if (!place) return [];
  const [first, last] = [place.first_frame ?? place.frame, place.last_frame ?? place.frame];
  const gapS = (other) => Math.max(other.first_frame - last, first - other.last_frame, 0) / state.file.frame_rate;
  const apartM = (other) => Math.abs(other.range_m - place.range_m);
  const distance = (other) => gapS(other) / NEIGHBOUR_S + (3 * apartM(other)) / NEIGHBOUR_M;
  return state.file.fish
    .filter((other) => other !== place && other.verdict !== "merged" && gapS(other) <= NEIGHBOUR_S && apartM(other) <= NEIGHBOUR_M)
    .sort((a, b) => distance(a) - distance(b));
}

const tracksOfFile = () => state.file?.fish.filter((one) => one.queued) ?? [];

export function scene() {
  const viewing = state.tab === "view";
  const fish = state.file?.fish.find((one) => one.id === state.fishId);
  const neighbours = neighboursOf(fish ?? state.spot);
  const neighbour = fish && !viewing && fish.verdict !== "merged" ? neighbours[state.neighbourIndex % neighbours.length] : undefined;
  const items = { queue: state.queue, files: state.files, today: [] }[state.tab] ?? tracksOfFile();
  const more = state.tab === "queue" && state.beyond.doubtful + state.beyond.others > 0;
  return { ...state, viewing, fish, neighbours, neighbour, items, more };
}

export const mode = () => (state.ruler ? "measure" : state.fishId !== null ? "fish" : state.spot ? "spot" : "none");

// The tracks that await a verdict, in the order that they will come up.
export function upcoming() {
  const items = state.tab === "queue" ? state.queue : tracksOfFile();
  const at = items.findIndex((item) => item.id === state.fishId);
  return [...items.slice(at + 1), ...items.slice(0, Math.max(at, 0))].filter((item) => !item.verdict);
}

export function waiting() {
  const tracks = state.queue.filter((fish) => !fish.verdict);
  const doubtful = tracks.filter((fish) => fish.reasons.length).length;
  return { doubtful: doubtful + state.beyond.doubtful, others: tracks.length - doubtful + state.beyond.others, filesInDoubt: state.filesInDoubt };
}

// New doubtful tracks go before the first sure one that is still to come, and others at the end.
function enqueue(tracks) {
  const known = new Set(state.queue.map((fish) => fish.id));
  const fresh = tracks.filter((fish) => !known.has(fish.id));
  const current = state.queue.findIndex((fish) => fish.id === state.fishId);
  const sure = state.queue.findIndex((fish, at) => at > current && !fish.reasons.length);
  state.queue.splice(sure < 0 ? state.queue.length : sure, 0, ...fresh.filter((fish) => fish.reasons.length));
  state.queue.push(...fresh.filter((fish) => !fish.reasons.length));
}

// Take in the server's queue. Rows that are still good stay where they are.
export function takeQueue({ queue, doubtful, others, files_in_doubt, days, stations }) {
  const sent = new Set(queue.map((fish) => fish.id));
  const sentDoubtful = queue.filter((fish) => fish.reasons.length).length;
  state.queue = state.queue.filter((fish) => fish.verdict || fish.id === state.fishId || sent.has(fish.id));
  enqueue(queue);
  const beyond = { doubtful: doubtful - sentDoubtful, others: others - (queue.length - sentDoubtful) };
  Object.assign(state, { beyond, filesInDoubt: files_in_doubt, days, stations });
}

// Take in a recording as it now stands. Every track of it that an edit has sent back to wait rejoins the queue.
export function takeFile(file, rejoining = []) {
  const fresh = new Map(file.fish.map((fish) => [fish.id, fish]));
  state.queue = state.queue.map((fish) => (fish.recording === file.id ? fresh.get(fish.id) : fish)).filter((fish) => fish?.queued);
  const known = new Set(state.queue.map((fish) => fish.id));
  state.queue.unshift(...file.fish.filter((fish) => rejoining.includes(fish.id) && fish.queued && !fish.verdict && !known.has(fish.id)));
  state.files = state.files.map((other) => (other.id === file.id ? { ...file, caution: other.caution } : other));
  if (state.file?.id === file.id) state.file = file;
}

// The place is kept for this tab, so that it survives a reload.
export function savePlace() {
  const { tab, filter, file, fishId } = state;
  kept.set("place", { tab, filter, file: file?.id, fish: fishId });
}

// A new tab opens on Today, unless its address ends in such as #tab=queue.
export function savedPlace() {
  const tab = new URLSearchParams(location.hash.slice(1)).get("tab");
  return kept.get("place") ?? { tab: ["queue", "files", "audit"].includes(tab) ? tab : "today", filter: state.filter };
}
