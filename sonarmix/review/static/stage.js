// The pictures: which clip is on the fan, and fetching those that come next.

import * as api from "./api.js";
import { $ } from "./dom.js";
import { Echogram } from "./echogram.js";
import { Fan, indexOf } from "./fan.js";
import { scene, state, upcoming } from "./state.js";
import { whenIdle } from "./turns.js";

// One frame of so many coming fish is fetched ahead, and of the first few the whole clip.
const STILLS_AHEAD = 4;
const CLIPS_AHEAD = 2;
// A whole clip is slow to draw, and is not asked for if the next key comes sooner than this.
const DWELL_MS = 300;
const ECHOGRAM_AFTER_MS = 200;
const REEL_FRAMES = 20;

export const echogram = new Echogram($("#echogram"), scene);
export const fan = new Fan($("#fan"), scene, frameChanged, ranOff);
let latest = 0;
let turningReel = false;

function frameChanged() {
  const whole = state.reel && fan.clip;
  Object.assign($("#scrub"), whole ? { max: state.file.frames - 1, value: fan.frame } : { max: (fan.clip?.frames.length ?? 1) - 1, value: fan.index });
  // Numbered from 1, as the vendor's viewer does.
  $("#frame").textContent = fan.clip ? `frame ${fan.frame + 1}` : "";
  echogram.playhead(whole ? fan.frame : null);
}

// The whole file comes a few seconds at a time.
function ranOff(by) {
  if (!state.reel) return false;
  const frame = by > 0 ? (fan.clip.next ?? 0) : Math.max(fan.frame - 1, 0);
  if (!turningReel) loadReel(frame, by > 0 ? frame : Math.max(frame - REEL_FRAMES + 1, 0));
  return true;
}

const query = (place) => ({ ...place, background: state.removed ? "removed" : "kept" });
const keyFrame = (fish) => fish.midline?.frame ?? fish.frame;
const wait = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export function blank(text) {
  latest++;
  fan.show(null);
  $("#curtain").textContent = text;
}

async function put(clip, frame, ticket) {
  const image = clip.image(indexOf(clip, frame));
  if (!image.complete) await new Promise((resolve) => ["load", "error"].forEach((end) => image.addEventListener(end, resolve)));
  if (ticket !== latest) return;
  $("#curtain").textContent = "";
  fan.show(clip, frame);
}

export async function loadReel(frame, first = frame) {
  const [ticket, file] = [++latest, state.file];
  turningReel = true;
  try {
    const clip = await api.clip(file, query({ whole: true, frame: first }));
    if (ticket !== latest) return;
    await put(clip, frame, ticket);
    if (fan.playing) api.clip(file, query({ whole: true, frame: clip.next ?? 0 })).catch(() => {});
  } catch (error) {
    if (ticket === latest) blank(error.message);
  } finally {
    turningReel = false;
  }
}

// One frame comes first, so that there is something to look at while the rest are drawn.
export async function loadClip(frame = keyFrame(scene().fish ?? state.spot)) {
  const [ticket, file, asked] = [++latest, state.file, query(state.spot ?? { fish: state.fishId })];
  try {
    const ready = await Promise.race([api.askedFor(file, asked), wait(0)]);
    const first = ready ?? (await api.clip(file, { ...asked, still: frame }));
    if (ticket !== latest) return;
    await put(first, frame, ticket);
  } catch (error) {
    if (ticket === latest) blank(error.message);
    return;
  }
  lookAhead(ticket, file, asked).catch(() => {});
}

async function lookAhead(ticket, file, asked) {
  const dwelt = wait(DWELL_MS);
  const coming = upcoming().slice(0, STILLS_AHEAD);
  const fetchAhead = async (next, still) => {
    const itsFile = await api.recording(next.recording);
    const fish = itsFile.fish.find((one) => one.id === next.id);
    await api.clip(itsFile, { ...query({ fish: next.id }), ...(still && { still: keyFrame(fish) }) });
    if (!still && itsFile.echogram) await api.echogram(itsFile);
  };
  const stills = (async () => {
    for (const next of coming) if (ticket === latest) await fetchAhead(next, true).catch(() => {});
  })();
  await dwelt;
  await whenIdle();
  if (ticket !== latest) return;
  const whole = await api.clip(file, asked);
  if (ticket === latest && fan.clip !== whole) fan.show(whole, fan.frame);
  await stills;
  for (const next of coming.slice(0, CLIPS_AHEAD)) {
    await whenIdle();
    if (ticket === latest) await fetchAhead(next, false);
  }
}

export function loadEchogram(file) {
  const key = file?.echogram ? `${file.id} ${file.tracking}` : null;
  if (key === echogram.key && echogram.image) return;
  Object.assign(echogram, { key, image: null });
  if (!key) return;
  // The fish comes first, and a file that is passed straight over needs no echogram.
  (api.hasEchogram(file) ? Promise.resolve() : wait(ECHOGRAM_AFTER_MS).then(whenIdle))
    .then(() => echogram.key === key && api.echogram(file))
    .then((image) => echogram.key === key && image && ((echogram.image = image), echogram.draw()), () => {});
}
