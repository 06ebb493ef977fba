// What is being looked at, and what each key does to it.

import * as api from "./api.js";
import { Echogram } from "./echogram.js";
import { Fan } from "./fan.js";
import { $, ask, drawCard, drawFile, drawList, drawProgress, say } from "./panels.js";

const NEIGHBOUR_M = 1.5;
const NEIGHBOUR_S = 4;
const LOOK_AHEAD = 2;

const state = {
  tab: "queue",
  queue: [],
  files: [],
  file: null,
  fishId: null,
  // A place in the echogram with no track, and the points clicked so far while measuring.
  spot: null,
  ruler: null,
  neighbourIndex: 0,
  removed: localStorage.getItem("background") !== "kept",
  overlay: true,
  initials: sessionStorage.getItem("initials"),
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

function scene() {
  const fish = state.file?.fish.find((one) => one.id === state.fishId);
  const neighbours = neighboursOf(fish ?? state.spot);
  const neighbour = fish && neighbours[state.neighbourIndex % neighbours.length];
  const items = { queue: state.queue, files: state.files, audit: state.file?.fish.filter((one) => one.queued) ?? [] };
  return { ...state, fish, neighbours, neighbour, items: items[state.tab] };
}

const mode = () => (state.ruler ? "measure" : state.fishId !== null ? "fish" : state.spot ? "spot" : "none");
const echogram = new Echogram($("#echogram"), scene);
const fan = new Fan($("#fan"), scene, () => {
  Object.assign($("#scrub"), { max: (fan.clip?.frames.length ?? 1) - 1, value: fan.index });
  // Numbered from 1, as the vendor's viewer does.
  $("#frame").textContent = fan.clip ? `frame ${fan.frame + 1}` : "";
});

function draw() {
  const now = scene();
  drawList(now, (item) => run(() => choose(item)));
  drawProgress(state.queue, state.files);
  drawCard(now);
  drawFile(now);
  for (const panel of document.querySelectorAll(".actions")) panel.hidden = panel.dataset.mode !== mode();
  $("#background").ariaPressed = state.removed;
  $("#overlay").ariaPressed = state.overlay;
  $("#pause span").textContent = fan.playing ? "Pause" : "Play";
  $("#who").textContent = state.initials ?? "Initials";
  fan.draw();
  echogram.draw();
}

const clipQuery = (place) => ({ ...place, background: state.removed ? "removed" : "kept" });
const placeShown = () => state.spot ?? (state.fishId === null ? null : { fish: state.fishId });
let latestClip = 0;

// One frame comes first, so that there is something to look at while the rest are drawn.
async function loadClip(frame) {
  const ticket = ++latestClip;
  const [id, query] = [state.file.id, clipQuery(placeShown())];
  try {
    const whole = api.clip(id, query);
    const ready = await Promise.race([whole, new Promise((resolve) => setTimeout(resolve))]);
    const first = ready ?? (await Promise.race([whole, api.clip(id, { ...query, still: frame })]));
    if (ticket !== latestClip) return;
    $("#curtain").textContent = "";
    fan.show(first, frame);
    whole.then((clip) => ticket === latestClip && (fan.show(clip, fan.frame), lookAhead()), () => {});
  } catch (error) {
    if (ticket === latestClip) blank(error.message);
  }
}

function blank(text) {
  latestClip++;
  fan.show(null);
  $("#curtain").textContent = text;
}

function upcoming() {
  const items = state.tab === "files" ? (state.file?.fish.filter((one) => one.queued) ?? []) : scene().items;
  const at = items.findIndex((item) => item.id === state.fishId);
  return [...items.slice(at + 1), ...items.slice(0, Math.max(at, 0))].filter((item) => !item.verdict);
}

async function lookAhead() {
  for (const next of upcoming().slice(0, LOOK_AHEAD)) {
    await Promise.allSettled([api.recording(next.recording).then(api.echogram), api.clip(next.recording, clipQuery({ fish: next.id }))]);
  }
}

async function show(recordingId, fishId = null, spot = null) {
  const file = recordingId ? await api.recording(recordingId) : null;
  if (file?.id !== state.file?.id || !echogram.image) {
    echogram.image = null;
    if (file?.echogram) api.echogram(file).then((image) => state.file?.id === file.id && ((echogram.image = image), echogram.draw()), () => {});
  }
  const fish = file?.fish.find((one) => one.id === fishId);
  Object.assign(state, { file, fishId: fish?.id ?? null, spot, ruler: null, neighbourIndex: 0 });
  Object.assign(fan, { clip: null, playing: true });
  draw();
  echogram.follow();
  if (placeShown()) await loadClip(fish?.midline?.frame ?? (fish ?? spot).frame);
  else if (file) blank("Search the echogram below for missed fish.\nClick a streak to see it.");
  else blank(state.files.length ? "Nothing left to check here.\nRun sonarmix daily again for the new totals." : "No recordings yet.\nRun sonarmix daily first.");
  document.body.dataset.shown = state.fishId ?? mode();
}

async function showFile(id) {
  const queued = (await api.recording(id)).fish.filter((one) => one.queued);
  const first = queued.find((one) => !one.verdict) ?? (state.tab === "audit" ? null : queued[0]);
  await show(id, first?.id);
}

const choose = (item) => (state.tab === "files" ? showFile(item.id) : show(item.recording, item.id));

function step(by) {
  const { items } = scene();
  const at = items.findIndex((item) => item.id === (state.tab === "files" ? state.file?.id : state.fishId));
  return items[at + by] && choose(items[at + by]);
}

function advance() {
  const [next] = upcoming();
  return next ? show(next.recording, next.id) : show(state.tab === "queue" ? null : state.file.id);
}

async function open(tab) {
  api.forget();
  Object.assign(state, await api.overview(), { tab });
  if (tab === "audit") {
    await show(null);
    await showFile((await api.post("audit", {})).recording.id);
  } else {
    await (scene().items.length ? choose(scene().items[0]) : show(null));
  }
}

async function sign() {
  const initials = await ask("Your initials, to be saved with each edit", 12, localStorage.getItem("initials") ?? "");
  if (initials) {
    state.initials = initials.toUpperCase();
    for (const storage of [sessionStorage, localStorage]) storage.setItem("initials", state.initials);
  }
  draw();
}

// Nothing on the page changes until the edit is on the disk.
async function save(path, body) {
  if (!state.initials) await sign();
  if (!state.initials) throw new Error("Not saved: give your initials first.");
  const answer = await api.post(path, { ...body, initials: state.initials }).catch((error) => {
    throw new Error(`Not saved. ${error.message}`);
  });
  const file = answer.recording;
  const fresh = new Map(file.fish.map((fish) => [fish.id, fish]));
  state.queue = state.queue.map((fish) => fresh.get(fish.id) ?? fish).filter((fish) => fish.queued);
  state.files = state.files.map((other) => (other.id === file.id ? file : other));
  if (state.file?.id === file.id) state.file = file;
  say(answer.message);
  return answer;
}

const edit = (action, details = {}) => save(`recordings/${state.file.id}/edits`, { action, fish: state.fishId, ...details });

async function reveal({ recording, fish }) {
  const known = state.queue.some((one) => one.id === fish);
  const waiting = recording.fish.filter((one) => one.queued && !one.verdict && (fish === null || (!known && one.id === fish)));
  state.queue.unshift(...waiting.filter((one) => !state.queue.some((other) => other.id === one.id)));
  await show(recording.id, fish);
}

function pause(playing = false) {
  fan.playing = playing;
  if (!playing && state.ruler) state.ruler = [];
}

function measure() {
  if (!fan.clip) return;
  const { fish } = scene();
  if (fan.playing) fan.seekFrame(fish.midline?.frame ?? fish.frame);
  state.ruler = [];
  pause();
}

async function noCount() {
  if (!state.file) return;
  const marked = state.file.no_count !== null;
  const reason = marked ? null : await ask("Why is this file no count? Its time will be missing, not zero.", 200, "cannot be trusted");
  if (marked || reason) await reveal({ ...(await edit("no count", { reason })), fish: null });
  if (reason && state.tab !== "files") await (state.tab === "audit" ? open("audit") : advance());
}

const actions = {
  accept: () => edit("accept").then(advance),
  reject: () => edit("reject").then(advance),
  flip: () => edit("flip"),
  merge: () => scene().neighbour && edit("merge", { other: scene().neighbour.id }).then(reveal),
  neighbour: () => state.neighbourIndex++,
  measure,
  saveLength: () => state.ruler.length > 1 && edit("measure", { frame: fan.frame, points_m: state.ruler }).then(() => (state.ruler = null)),
  dropPoint: () => state.ruler.pop(),
  cancel: () => ((state.ruler = null), pause(true)),
  addUp: () => edit("add", { ...state.spot, direction: "up" }).then(reveal),
  addDown: () => edit("add", { ...state.spot, direction: "down" }).then(reveal),
  undo: () => save("undo", {}).then(reveal),
  noCount,
  finishAudit: () => edit("audit").then(() => open("queue")),
  next: () => step(1),
  previous: () => step(-1),
  pause: () => !state.ruler && pause(!fan.playing),
  forward: () => (pause(), fan.seek(fan.index + 1)),
  back: () => (pause(), fan.seek(fan.index - 1)),
  background: () => {
    state.removed = !state.removed;
    localStorage.setItem("background", state.removed ? "removed" : "kept");
    return fan.clip && loadClip(fan.frame);
  },
  overlay: () => (state.overlay = !state.overlay),
  zoom: () => (($("#zoom").ariaPressed = $("#echogram").classList.toggle("zoomed")), echogram.follow()),
  queue: () => open("queue"),
  files: () => open("files"),
  audit: () => open("audit"),
  sign,
  help: () => $("#help").showModal(),
};

const KEYS = {
  fish: { a: "accept", r: "reject", f: "flip", m: "merge", n: "neighbour", l: "measure" },
  spot: { a: "addUp", d: "addDown" },
  measure: { enter: "saveLength", backspace: "dropPoint", escape: "cancel" },
  none: {},
};
const ALWAYS = { u: "undo", x: "noCount", b: "background", t: "overlay", z: "zoom", " ": "pause", "?": "help" };
const REPEATING = { arrowdown: "next", arrowup: "previous", arrowright: "forward", arrowleft: "back" };

// Actions run one at a time, in order.
let pending = Promise.resolve();
function run(action) {
  pending = pending.then(action).catch((error) => say(error.message, true)).then(draw);
}

// A key meant for one fish is dropped if another has come up since, so that nobody accepts a fish unseen.
function press(name) {
  const [fishId, spot, pressedIn] = [state.fishId, state.spot, mode()];
  const bound = Object.values(KEYS[pressedIn]).includes(name);
  run(() => (!bound || (fishId === state.fishId && spot === state.spot && pressedIn === mode())) && actions[name]());
}

document.addEventListener("keydown", (event) => {
  if ($("dialog[open]") || event.altKey) return;
  const key = event.key.toLowerCase();
  const plain = REPEATING[key] ?? (event.repeat ? null : (KEYS[mode()][key] ?? ALWAYS[key]));
  const name = event.ctrlKey || event.metaKey ? key === "z" && "undo" : plain;
  if (!name) return;
  event.preventDefault();
  press(name);
});
document.addEventListener("click", (event) => {
  const button = event.target.closest("[data-do]");
  if (!button) return;
  button.blur();
  press(button.dataset.do);
});
$("#scrub").oninput = (event) => {
  pause();
  fan.seek(Number(event.target.value));
  draw();
};
$("#fan").onclick = (event) => {
  if (!fan.clip || state.fishId === null) return;
  // The first click on a playing clip only stops it: the fish was moving under the pointer.
  const moving = fan.playing;
  if (!state.ruler) measure();
  if (!moving) state.ruler.push(fan.metres(event));
  draw();
};
$("#echogram").onclick = (event) => {
  if (!state.file?.echogram) return;
  const [id, { fish, spot }] = [state.file.id, echogram.pick(event)];
  run(() => show(id, fish?.id, spot));
};

run(() => open("queue"));
if (!state.initials) run(sign);
