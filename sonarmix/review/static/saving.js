// Sending a change so that it is made exactly once: signed, with an id of its own, and kept until the server answers.

import * as api from "./api.js";
import { $, ask } from "./dom.js";

const UNSURE = "No answer, so that edit may or may not be saved. It will be settled when sonarmix is back; keep this tab open.";

// Kept for this tab through a reload.
export const kept = {
  get: (name) => JSON.parse(sessionStorage.getItem(name)),
  set: (name, value) => sessionStorage.setItem(name, JSON.stringify(value)),
};

export const initials = () => sessionStorage.getItem("initials");

// Gives whether someone signed.
export async function sign() {
  const given = await ask("Your initials, to be saved with each edit", { maxLength: 12, value: localStorage.getItem("initials") ?? "" });
  if (given) for (const storage of [sessionStorage, localStorage]) storage.setItem("initials", given.toUpperCase());
  $("#who").textContent = initials() ?? "Initials";
  return Boolean(given);
}

async function deliver(change) {
  kept.set("unsettled", change);
  try {
    const answer = await api.post(change.path, change.body);
    kept.set("unsettled", null);
    return answer;
  } catch (error) {
    if (error instanceof api.NoAnswer) throw new api.NoAnswer(UNSURE);
    kept.set("unsettled", null);
    if (!error.body.question) throw Object.assign(error, { message: `Not ${change.path === "undo" ? "undone" : "saved"}. ${error.message}` });
    if (!(await ask(error.message, { ok: "Yes, save it" }))) throw new Error("Not saved.");
    return deliver({ ...change, body: { ...change.body, confirmed: true } });
  }
}

export const isUnsettled = () => kept.get("unsettled") !== null;

// Sends again the change that got no answer.
export const settle = () => deliver(kept.get("unsettled"));

export async function send(path, body) {
  if (isUnsettled()) throw new api.NoAnswer("Nothing more can be saved until sonarmix is back, and has settled the last edit.");
  if (!initials() && !(await sign())) throw new Error("Not saved: give your initials first.");
  return deliver({ path, body: { ...body, initials: initials(), id: crypto.randomUUID().replaceAll("-", "") } });
}
