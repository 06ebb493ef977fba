// Talking to the server, and remembering the last few answers so that the next fish is ready before it is asked for.

const REMEMBERED = 40;
const RETRY_MS = [150, 600];
const answers = new Map();

// No reply came, so a change may or may not have been saved.
export class NoAnswer extends Error {}

// The server said no. `body` may hold what to show instead.
export class Refused extends Error {
  constructor(body) {
    super(body.error);
    this.body = body;
  }
}

async function call(path, query = {}, options = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== null && value !== "");
  let response, text;
  try {
    response = await fetch(`/api/${path}?${new URLSearchParams(given)}`, options);
    text = await response.text();
  } catch {
    throw new NoAnswer("sonarmix is not answering.");
  }
  if (!response.headers.get("Content-Type")?.includes("json")) throw new NoAnswer(`The server failed (${response.status}).`);
  const body = JSON.parse(text);
  if (!response.ok) throw new Refused(body);
  return body;
}

function remembered(key, load) {
  const answer = answers.get(key) ?? load();
  answers.delete(key);
  answers.set(key, answer);
  answer.catch(() => answers.get(key) === answer && answers.delete(key));
  if (answers.size > REMEMBERED) answers.delete(answers.keys().next().value);
  return answer;
}

const picture = (src) =>
  new Promise((resolve, reject) => {
    const image = new Image();
    Object.assign(image, { onload: () => resolve(image), onerror: () => reject(new Error("A picture did not load.")), src });
  });

// A frame is loaded only when it is about to be shown: loading all of a coming clip would hold up the fish on show.
async function loadClip(file, query) {
  const clip = await call(`recordings/${file.id}/clip`, query);
  const loaded = [];
  return { ...clip, image: (index) => (loaded[index] ??= Object.assign(new Image(), { src: clip.images[index] })) };
}

const echogramKey = (file) => `echogram ${file.id} ${file.tracking}`;
const clipKey = (file, query) => `clip ${file.id} ${file.tracking} ${JSON.stringify(query)}`;

export const get = call;
export const freshRecording = (id) => call(`recordings/${id}`, { points: "no" });
export const recording = (id) => remembered(`recording ${id}`, () => freshRecording(id));
export const hasEchogram = (file) => answers.has(echogramKey(file));
export const echogram = (file) => remembered(echogramKey(file), () => picture(`/api/recordings/${file.id}/echogram.png`));
export const clip = (file, query) => remembered(clipKey(file, query), () => loadClip(file, query));
export const askedFor = (file, query) => answers.get(clipKey(file, query));
export const keep = (file) => answers.set(`recording ${file.id}`, Promise.resolve(file));

export function forgetRecordings() {
  for (const key of answers.keys()) if (key.startsWith("recording ")) answers.delete(key);
}

// Sending a change again is safe, since it carries its own id.
export async function post(path, body) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  for (const waitMs of RETRY_MS) {
    try {
      return await call(path, { points: "no" }, options);
    } catch (error) {
      if (!(error instanceof NoAnswer)) throw error;
      await new Promise((resolve) => setTimeout(resolve, waitMs));
    }
  }
  return call(path, { points: "no" }, options);
}
