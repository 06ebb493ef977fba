// Talking to the server, and remembering the last few answers so that the next fish is ready before it is asked for.

const REMEMBERED = 24;
const answers = new Map();

async function call(url, options) {
  let response;
  try {
    response = await fetch(url, options);
  } catch {
    throw new Error("sonarmix review is not running. Start it again; every earlier edit is saved.");
  }
  const body = await response.json().catch(() => ({ error: `The server failed (${response.status}).` }));
  if (!response.ok) throw new Error(body.error);
  return body;
}

function remembered(url, load = call) {
  const answer = answers.get(url) ?? load(url);
  answers.delete(url);
  answers.set(url, answer);
  answer.catch(() => answers.delete(url));
  if (answers.size > REMEMBERED) answers.delete(answers.keys().next().value);
  return answer;
}

// Loaded but not decoded: decoding every frame of a clip ahead of time would hold up the fish on show.
const picture = (src) =>
  new Promise((resolve, reject) => {
    const image = new Image();
    Object.assign(image, { onload: () => resolve(image), onerror: () => reject(new Error("A picture did not load.")), src });
  });

async function loadClip(url) {
  const clip = await call(url);
  return { ...clip, images: await Promise.all(clip.images.map(picture)) };
}

export const overview = () => call("/api/overview");
export const recording = (id) => remembered(`/api/recordings/${id}`);
export const echogram = (file) => remembered(`/api/recordings/${file.id}/echogram.png?frames=${file.frames}`, picture);
export const clip = (id, query) => remembered(`/api/recordings/${id}/clip?${new URLSearchParams(query)}`, loadClip);
export const forget = () => answers.clear();

// Every change answers with the recording as it now stands.
export async function post(path, body) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const answer = await call(`/api/${path}`, options);
  answers.set(`/api/recordings/${answer.recording.id}`, Promise.resolve(answer.recording));
  return answer;
}
