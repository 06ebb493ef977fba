// What each key and click does, and keeping the page in step with the server.

import * as api from "./api.js";
import { $, ask, say } from "./dom.js";
import { drawCard, drawFile, drawFilter, drawList, lengthMm, millimetres } from "./panels.js";
import { initials, isUnsettled, kept, send, settle, sign } from "./saving.js";
import { blank, echogram, fan, loadClip, loadEchogram, loadReel } from "./stage.js";
import { mode, savePlace, savedPlace, scene, state, takeFile, takeQueue, upcoming, waiting } from "./state.js";
import { drawCount, drawWaiting, drawWork } from "./today.js";
import { drawTower, loadTower, offerRivers, setUpTower, unsavedRows } from "./tower.js";
import { beginWith, inTurn, whenIdle } from "./turns.js";

// The same edit again, this soon after the last one's result appeared, is a double tap: nobody sees a fish so fast.
const DOUBLE_TAP_MS = 250;
const POLL_MS = 700;
const REFILL_AT = 20;

// `sight` changes whenever what is on the card does, other than by this person's edit to it. It is null while loading.
let sight = null;
// When the result of each kind of edit last appeared; and under `elsewhere`, when a change by another hand did.
const appearedAt = {};
let editsSent = 0;
let undoable = null;
let status = null;

function draw() {
  const now = scene();
  document.body.dataset.tab = state.tab;
  for (const button of $("#tabs").children) button.ariaSelected = button.dataset.do === state.tab;
  if (now.viewing) $("#progress").textContent = status?.troubles[0] ?? (status?.tracking ? "Tracking\u2026" : `Upstream is to the ${state.file?.upstream}. Nothing is saved.`);
  else drawWaiting(waiting());
  drawFilter(state.filter, state.days, state.stations);
  drawList(now, (item) => go(() => choose(item)));
  drawCard(now);
  drawFile(now);
  for (const panel of document.querySelectorAll(".actions")) panel.hidden = panel.dataset.mode !== mode();
  $("#background").ariaPressed = state.removed;
  $("#overlay").ariaPressed = state.overlay;
  $("#reel").ariaPressed = state.reel;
  $("#pause span").textContent = fan.playing ? "Pause" : "Play";
  $("#who").textContent = initials() ?? "Initials";
  $("#undo span").textContent = undoable ? `Undo ${undoable.label}` : "Undo";
  $("#redo").hidden = !kept.get("redo")?.length;
  fan.draw();
  echogram.draw();
}

// Moving about

function nothingToShow() {
  if (state.file) return "Search the echogram below for missed fish.\nClick a streak to see it.";
  if (state.filter.day || state.filter.station) return "Nothing left to check for this day and bank.";
  return state.days.length ? "Nothing left to check here.\nThe count and the message are under Today." : "No recordings yet.";
}

async function show(recordingId, { fishId = null, spot = null, reelFrom = null } = {}) {
  const file = recordingId ? await api.recording(recordingId) : null;
  const fish = file?.fish.find((one) => one.id === fishId);
  sight = null;
  Object.assign(state, { file, fishId: fish?.id ?? null, spot, reel: reelFrom !== null, ruler: null, neighbourIndex: 0 });
  if (file) takeFile(file);
  Object.assign(fan, { clip: null, playing: true });
  loadEchogram(file);
  draw();
  echogram.follow();
  if (state.reel) await loadReel(reelFrom);
  else if (fish || spot) await loadClip();
  else blank(nothingToShow());
  sight = { since: performance.now() };
  savePlace();
  document.body.dataset.shown = state.fishId ?? (state.reel ? "reel" : mode());
}

async function showFile(id) {
  const queued = (await api.recording(id)).fish.filter((one) => one.queued);
  const first = queued.find((one) => !one.verdict) ?? (state.tab === "audit" ? null : queued[0]);
  await show(id, { fishId: first?.id });
}

const choose = (item) => (state.tab === "files" ? showFile(item.id) : show(item.recording, { fishId: item.id }));

function step(by) {
  const { items } = scene();
  const at = items.findIndex((item) => item.id === (state.tab === "files" ? state.file?.id : state.fishId));
  return items[at + by] && choose(items[at + by]);
}

const loadQueue = async () => takeQueue(await api.get("queue", state.filter));

async function advance() {
  if (state.tab === "queue" && !upcoming().length) await loadQueue();
  const [next] = upcoming();
  await (next ? show(next.recording, { fishId: next.id }) : show(state.tab === "queue" ? null : state.file.id));
  if (scene().more && upcoming().length === REFILL_AT) catchUp();
}

// With a `place`, its file and fish are shown if they are still there.
async function open(tab, place = {}) {
  api.forgetRecordings();
  if (tab === "today") {
    // Today speaks of the whole season, and must not wait for a long one's queue.
    const filtered = state.filter.day || state.filter.station;
    Object.assign(state, { tab, filter: { day: "", station: "" } }, filtered && { queue: [] });
    await show(null);
    return void catchUp();
  }
  const [queue, { files }] = [await api.get("queue", state.filter), tab === "files" ? await api.get("files", state.filter) : { files: [] }];
  Object.assign(state, { tab, queue: [], files, fishId: null });
  takeQueue(queue);
  if (tab === "audit") {
    await show(null);
    const { recording } = await api.post("audit", {});
    api.keep(recording);
    return showFile(recording.id);
  }
  const { items } = scene();
  const stillThere = tab === "files" ? items.some((file) => file.id === place.file) : items.some((fish) => fish.id === place.fish);
  if (stillThere) await show(place.file, { fishId: place.fish });
  else await (items.length ? choose(items[0]) : show(null));
}

// Editing. Nothing on the page changes until the edit is on the disk.

function take(answer) {
  if (answer.recording) {
    api.keep(answer.recording);
    takeFile(answer.recording, answer.changed);
  }
  if (answer.tower) drawTower(answer.tower);
  if ("undo" in answer) undoable = answer.undo;
}

const reveal = ({ recording, fish }) => show(recording.id, { fishId: fish });

// A refusal may bring what is there now, which is shown in place of what the edit was made on.
async function saving(sent) {
  editsSent++;
  try {
    const answer = await sent;
    take(answer);
    say(answer.message);
    if (status) drawWork((status = { ...status, current: false }));
    return answer;
  } catch (error) {
    if (error.body) take(error.body);
    if (error.body?.recording && state.tab !== "today") await reveal(error.body);
    throw error;
  } finally {
    editsSent++;
  }
}

async function edit(action, details = {}) {
  const { file, fish } = scene();
  const about = ["add", "no count", "audit"].includes(action) ? { seen: file.state } : { fish: fish.id, seen: fish.state };
  const answer = await saving(send(`recordings/${file.id}/edits`, { action, ...about, ...details }));
  kept.set("redo", []);
  return answer;
}

async function undo() {
  if (!undoable) return say("You have no edit to undo.", "hint");
  const answer = await saving(send("undo", { edit: undoable.edit }));
  kept.set("redo", [...(kept.get("redo") ?? []), answer.redo]);
  await reveal(answer);
}

async function redo() {
  const [stack, last] = [kept.get("redo")?.slice(0, -1), kept.get("redo")?.at(-1)];
  if (!last) return say("There is nothing to redo.", "hint");
  kept.set("redo", stack);
  await reveal(await saving(send("redo", last)));
}

async function noCount() {
  const marked = state.file.no_count !== null;
  const question = `Why is ${state.file.source} no count? Its time will be missing, not zero.`;
  const reason = marked ? null : await ask(question, { maxLength: 200, value: "cannot be trusted", ok: "Mark as no count" });
  if (!marked && !reason) return say("Nothing was changed.", "hint");
  await reveal(await edit("no count", { reason }));
  if (reason && state.tab !== "files") await (state.tab === "audit" ? open("audit") : advance());
}

function merge() {
  const { neighbour } = scene();
  if (!neighbour) return say("There is no neighbour to merge with.", "hint");
  return edit("merge", { other: neighbour.id, other_seen: neighbour.state }).then(reveal);
}

function pause(playing = false) {
  fan.playing = playing;
  if (!playing && state.ruler) state.ruler = [];
}

function measure() {
  const { fish } = scene();
  if (!fan.clip) return say("There is no picture to measure on.", "hint");
  if (fish?.verdict === "merged") return say(`This track is merged into #${fish.merged_into}. Measure that one.`, "hint");
  if (fan.playing && fish) fan.seekFrame(fish.midline?.frame ?? fish.frame);
  state.ruler = [];
  pause();
}

async function saveLength() {
  if (state.ruler.length < 2) return say("Click at least two points along the body first.", "hint");
  if (state.tab === "view") state.lengths.push([`Frame ${fan.frame + 1}`, `${millimetres(lengthMm(state.ruler))} at ${Math.hypot(...state.ruler[0]).toFixed(1)} m`]);
  else await edit("measure", { frame: fan.frame, points_m: state.ruler });
  state.ruler = null;
}

const findUndoable = async () => (undoable = (await api.get("undo", { initials: initials() })).undo);

async function changeInitials() {
  if (!(await sign())) return;
  kept.set("redo", []);
  await findUndoable();
}

const EDITS = {
  accept: () => edit("accept").then(advance),
  reject: () => edit("reject").then(advance),
  flip: () => edit("flip"),
  merge,
  saveLength,
  addUp: () => edit("add", { ...state.spot, direction: "up" }).then(reveal),
  addDown: () => edit("add", { ...state.spot, direction: "down" }).then(reveal),
  noCount,
  finishAudit: () => edit("audit").then(() => open("today")),
  undo,
  redo,
};

const actions = {
  ...EDITS,
  neighbour: () => state.neighbourIndex++,
  measure,
  dropPoint: () => state.ruler?.pop(),
  cancel: () => ((state.ruler = null), pause(true)),
  next: () => step(1),
  previous: () => step(-1),
  pause: () => !state.ruler && pause(!fan.playing),
  forward: () => (pause(), fan.step(1)),
  back: () => (pause(), fan.step(-1)),
  reel: () => state.file && (state.reel && state.tab !== "view" ? showFile(state.file.id) : show(state.file.id, { reelFrom: fan.frame ?? 0 })),
  background: () => {
    state.removed = !state.removed;
    localStorage.setItem("background", state.removed ? "removed" : "kept");
    return fan.clip && (state.reel ? loadReel(fan.frame) : loadClip(fan.frame));
  },
  overlay: () => (state.overlay = !state.overlay),
  zoom: () => (($("#zoom").ariaPressed = $("#echogram").classList.toggle("zoomed")), echogram.follow()),
  today: () => open("today"),
  queue: () => open("queue"),
  files: () => open("files"),
  audit: () => open("audit"),
  look: () => api.post("look", {}),
  sign: changeInitials,
  help: () => $("#help").showModal(),
};

const report = (error) => say(error.message, error instanceof api.NoAnswer ? "bad unanswered" : "bad");
const run = (action) => inTurn(() => Promise.resolve().then(action).catch(report).then(draw).catch(reportError));

// What was last said is about something else by now.
const go = (action) => run(() => (say(""), action()));

// An edit is made only on what was on the screen when its key went down, which on a busy laptop may be well
// before the page hears of it.
function press(name, { timeStamp }) {
  if (!(name in EDITS)) return go(actions[name]);
  const [seen, pressedIn] = [sight, mode()];
  const justNow = (what) => timeStamp < appearedAt[what] + DOUBLE_TAP_MS;
  if (justNow(name)) {
    return run(() => $("#message").classList.contains("bad") || say("A second press came too soon after the first, and was ignored.", "hint"));
  }
  const unseen = seen === null || timeStamp < seen.since || justNow("elsewhere");
  appearedAt[name] = Infinity;
  run(async () => {
    try {
      const needsFile = !["undo", "redo"].includes(name);
      if (needsFile && (unseen || seen !== sight || pressedIn !== mode())) {
        if (!$("#message").classList.contains("bad")) say("That key came before this was on show, so it was ignored.", "hint");
      } else if (needsFile && !state.file) say("No file is on show.", "hint");
      else if (state.ruler && name !== "saveLength") say("Save the length with Enter, or cancel with Esc, first.", "hint");
      else await EDITS[name]();
    } finally {
      appearedAt[name] = performance.now();
    }
  });
}

const KEYS = {
  fish: { a: "accept", r: "reject", f: "flip", m: "merge", n: "neighbour", l: "measure" },
  spot: { a: "addUp", d: "addDown" },
  measure: { enter: "saveLength", backspace: "dropPoint", u: "dropPoint", escape: "cancel" },
  none: {},
};
const ALWAYS = { u: "undo", y: "redo", x: "noCount", p: "reel", b: "background", t: "overlay", z: "zoom", " ": "pause", "?": "help" };
const REPEATING = { arrowdown: "next", arrowup: "previous", arrowright: "forward", arrowleft: "back" };
const IDLE = {
  fish: "To add a fish, first click its streak in the echogram.",
  spot: "Press A or D to add a fish here, or click a track.",
  measure: "Save the length with Enter, or cancel with Esc, first.",
  none: "No track is on show, so that key did nothing.",
};

// Gives the action, or a hint if the key is one of review's but does nothing here.
function meaning(key) {
  const name = KEYS[mode()][key] ?? ALWAYS[key];
  if (state.tab !== "view") return name ? { name } : { hint: key in KEYS.fish || key in KEYS.spot ? IDLE[mode()] : null };
  if (key === "l" && !state.ruler) return mode() === "none" ? { hint: "Click a fish first." } : { name: "measure" };
  return name in EDITS && name !== "saveLength" ? { hint: "A lone recording cannot be edited." } : { name };
}

document.addEventListener("keydown", (event) => {
  if ($("dialog[open]") || event.altKey || state.tab === "today") return;
  let key = event.key.toLowerCase();
  if (event.ctrlKey || event.metaKey) key = { z: event.shiftKey ? "y" : "u", y: "y" }[key] ?? "";
  const { name, hint } = key in REPEATING ? { name: REPEATING[key] } : meaning(key);
  if (!name && !hint) return;
  event.preventDefault();
  if (event.repeat && !(key in REPEATING)) return;
  if (name) press(name, event);
  else run(() => say(hint, "hint"));
});
document.addEventListener("click", (event) => {
  const button = event.target.closest("[data-do]");
  if (!button) return;
  button.blur();
  // The second click of a double click would fall on whatever the first brought up.
  if (event.detail !== 2 || !(button.dataset.do in EDITS)) press(button.dataset.do, event);
});
$("#day").onchange = $("#station").onchange = (event) => {
  const filter = { day: $("#day").value, station: $("#station").value };
  event.target.blur();
  go(() => ((state.filter = filter), open(state.tab, { file: state.file?.id, fish: state.fishId })));
};
$("#scrub").oninput = (event) => {
  pause();
  if (!state.reel) fan.seek(Number(event.target.value));
  draw();
};
$("#scrub").onchange = (event) => state.reel && loadReel(Number(event.target.value));
$("#fan").onclick = (event) => {
  if (!fan.clip) return;
  const [x, y] = fan.metres(event);
  if (state.reel) {
    const [id, frame] = [state.file.id, fan.frame];
    const under = state.file.fish.find((one) => one.queued && fan.clip.tracks[one.id]?.some((at) => at[0] === frame && Math.hypot(at[1] - x, at[2] - y) < 0.4));
    return void go(() => show(id, under ? { fishId: under.id } : { spot: { frame, range_m: +Math.hypot(x, y).toFixed(2) } }));
  }
  if (state.fishId === null && state.tab !== "view") return;
  // The first click on a playing clip only stops it: the fish was moving under the pointer.
  const moving = fan.playing;
  if (!state.ruler) measure();
  if (!moving) state.ruler?.push([x, y]);
  draw();
};
$("#echogram").onclick = (event) => {
  if (!state.file?.echogram) return;
  const [id, { fish, spot }] = [state.file.id, echogram.pick(event)];
  go(() => show(id, { fishId: fish?.id, spot }));
};
addEventListener("beforeunload", (event) => (isUnsettled() || unsavedRows()) && event.preventDefault());

// Keeping in step

// Take in what tracking, the count or a colleague has changed. It is fetched out of turn, so that no key waits for it.
async function catchUp() {
  const [before, { filter, tab }, id] = [editsSent, state, state.file?.id];
  try {
    const [queue, file] = await Promise.all([tab !== "view" && api.get("queue", filter), id && api.freshRecording(id)]);
    if (tab === "today") loadTower();
    await run(async () => {
      // An edit since then has outdated these answers, and will bring another count and so another try.
      if (before !== editsSent) return;
      if (queue && filter === state.filter) takeQueue(queue);
      // A lone recording's tracks come only once, so they are asked for again.
      if (state.ruler && tab === "view") version = null;
      if (!file || state.file?.id !== id || state.ruler) return;
      const [shown, tracking] = [scene().fish, state.file.tracking];
      api.forgetRecordings();
      take({ recording: file });
      loadEchogram(file);
      if (state.reel && fan.clip && tracking !== file.tracking) await loadReel(fan.frame);
      if (!shown || (shown.state === scene().fish?.state && tracking === file.tracking)) return;
      await show(id, { fishId: shown.id });
      appearedAt.elsewhere = performance.now();
      say(`#${shown.id} was changed elsewhere. Here it is as it now stands.`, "hint");
    });
  } catch {
    // The next poll reports an outage.
  }
}

function start(first) {
  // What this tab kept for another season, or another file, must not be sent to this one.
  if (kept.get("ledger") !== first.ledger) for (const name of ["unsettled", "redo", "tower", "place"]) kept.set(name, null);
  kept.set("ledger", first.ledger);
  if (first.mode === "view") {
    state.tab = "view";
    return show(first.recording, { reelFrom: 0 });
  }
  const place = savedPlace();
  state.filter = place.filter;
  return open(place.tab, place).finally(() => (initials() ? findUndoable() : changeInitials()));
}

let version = null;
let started = false;
let settling = false;

function takeStatus(fresh, upToDate) {
  if (!started) beginWith(start(fresh).catch(report).then(draw));
  else if (fresh.ledger !== kept.get("ledger")) return location.replace(location.pathname);
  if (!$("#outage").hidden && $("#message").classList.contains("unanswered")) say("");
  if (!$("#outage").hidden && state.file && !fan.clip) run(() => show(state.file.id, { fishId: state.fishId, spot: state.spot }));
  $("#outage").hidden = started = true;
  status = upToDate ? fresh : { ...fresh, current: false };
  if (fresh.today) {
    drawCount(fresh.today);
    offerRivers(fresh.today.rivers);
  }
  drawWork(status);
  if (fresh.version !== version) whenIdle().then(catchUp);
  version = fresh.version;
  if (isUnsettled() && !settling) {
    settling = true;
    run(async () => {
      const answer = isUnsettled() && (await saving(settle()));
      if (answer.recording && state.tab !== "today") await reveal(answer);
    }).then(() => (settling = false));
  }
}

async function poll() {
  try {
    const before = editsSent;
    const fresh = await api.get("status", { version });
    takeStatus(fresh, before === editsSent);
  } catch (error) {
    if (error instanceof api.NoAnswer) $("#outage").hidden = false;
    else say(error.message, "bad");
    drawWork((status = null));
  }
  setTimeout(poll, POLL_MS);
}

setUpTower(run, (body) => saving(send("tower", body)));
poll();
