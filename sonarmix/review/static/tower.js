// The tower's form on the Today tab. A row is saved when Enter is pressed in it, or when it is left.

import * as api from "./api.js";
import { $, element, span } from "./dom.js";
import { kept } from "./saving.js";

const [riverChoice, dayChoice] = [$("#tower-river"), $("#tower-day")];
let form = null;
// Given by `setUpTower`: running an action in its turn, and saving a count.
let [run, saveCount] = [null, null];
// By `keyOf`: each row's elements, and the row as the server last gave it.
let lines = new Map();

const keyOf = (row) => `${row.start} ${row.bank}`;
const typedValues = ({ typed }) => [typed?.clarity, ...form.species.map(([name]) => typed?.fish[name])].map((value) => String(value ?? ""));
const isDirty = (line) => line.inputs.some((input, at) => input.value.trim() !== typedValues(line.row)[at]);

function remark({ typed, sheet }) {
  const isVoid = typed && typed.clarity !== null && !(typed.clarity >= 1 && typed.clarity <= form.clarity_limit);
  if (!sheet) return typed ? `${isVoid ? "void" : "\u2713"} ${typed.initials}` : "";
  return typed ? `sheet is used: ${form.species.map(([name]) => sheet[name] ?? "none").join(", ")}` : "in the sheet";
}

function fill(line, row) {
  line.row = row;
  const fromSheet = row.sheet && !row.typed;
  const values = fromSheet ? ["", ...form.species.map(([name]) => String(row.sheet[name] ?? "\u2013"))] : typedValues(row);
  line.inputs.forEach((input, at) => Object.assign(input, { value: values[at], disabled: Boolean(fromSheet) }));
  mark(line, remark(row), row.sheet && row.typed ? "unsaved" : "");
}

function mark(line, text, className) {
  line.remark.textContent = text;
  line.node.className = className;
}

async function save(line) {
  if (line.inputs[0].disabled || !isDirty(line)) return;
  const [clarity, ...counts] = line.inputs.map((input) => input.value.trim());
  const { start, bank, seen } = line.row;
  try {
    const bad = counts.find((text) => !/^(-?\d+)?$/.test(text)) ?? (/^(-?\d+(\.\d+)?)?$/.test(clarity) ? undefined : clarity);
    if (bad !== undefined) throw new Error(`Not saved. "${bad}" is not a whole number.`);
    const fish = Object.fromEntries(form.species.map(([name], at) => [name, counts[at]]).filter(([, text]) => text).map(([name, text]) => [name, Number(text)]));
    const answer = await saveCount({ river: form.river, start, bank, seen, clarity: clarity ? Number(clarity) : null, fish });
    const typedOn = line.inputs.some((input, at) => input.value.trim() !== [clarity, ...counts][at]);
    drawTower(answer.tower, typedOn ? null : line);
    if (typedOn) line.row = answer.tower.rows.find((row) => keyOf(row) === keyOf(line.row));
  } catch (error) {
    if (error.body?.tower) drawTower(error.body.tower, line);
    else mark(line, error instanceof api.NoAnswer ? "no answer" : "NOT saved", "unsaved");
    throw error;
  }
}

function newLine(row) {
  const name = `${row.start.slice(11, 16)} ${row.bank}`.trim();
  const inputs = ["Clarity", ...form.species.map(([, label]) => label)].map((label) =>
    Object.assign(element("input", ""), { ariaLabel: `${label} ${name}`, inputMode: "numeric", maxLength: 6, autocomplete: "off" }),
  );
  const line = { inputs, remark: element("td", "quiet"), row };
  line.node = element("tr", "", element("th", "", name), ...inputs.map((input) => element("td", "", input)), line.remark);
  line.node.addEventListener("input", () => mark(line, "not saved yet", "typing"));
  line.node.addEventListener("focusout", (event) => line.node.contains(event.relatedTarget) || run(() => save(line)));
  line.node.addEventListener("keydown", (event) => {
    if (event.key === "Escape") fill(line, line.row);
    if (event.key !== "Enter") return;
    // Without this, the same Enter would answer the dialog that asks for initials.
    event.preventDefault();
    const all = [...lines.values()];
    const next = all.slice(all.indexOf(line) + 1).find((other) => !other.inputs[0].disabled);
    if (next) next.inputs[0].focus();
    else event.target.blur();
  });
  fill(line, row);
  return line;
}

// What is being typed is left alone, except in the line `settled`.
export function drawTower(fresh, settled = null) {
  if (fresh.river !== riverChoice.value || fresh.day !== dayChoice.value) return;
  const layout = (one) => JSON.stringify([one.river, one.species, one.rows.map(keyOf)]);
  const same = form && layout(form) === layout(fresh);
  form = fresh;
  if (same) {
    for (const row of fresh.rows) {
      const line = lines.get(keyOf(row));
      const sameAsTyped = line.inputs.every((input, at) => input.value.trim() === typedValues(row)[at]);
      if (line === settled || sameAsTyped || line.inputs[0].disabled || !isDirty(line)) fill(line, row);
    }
    return;
  }
  lines = new Map(fresh.rows.map((row) => [keyOf(row), newLine(row)]));
  const heads = ["Hour", "Clarity", ...fresh.species.map(([, label]) => label), ""].map((text) => element("th", "", text));
  $("#tower-rows").replaceChildren(element("tr", "", ...heads), ...[...lines.values()].map((line) => line.node));
  $("#tower-note").replaceChildren(span(`Net fish upstream in ${fresh.minutes} minutes. Enter saves the row. Clarity over ${fresh.clarity_limit}, or -1, is no count.`));
}

export const unsavedRows = () => [...lines.values()].filter((line) => !line.inputs[0].disabled && isDirty(line)).length;

export async function loadTower() {
  if (!dayChoice.value) return;
  try {
    drawTower((await api.get("tower", { river: riverChoice.value, day: dayChoice.value })).tower);
  } catch (error) {
    if (error instanceof api.Refused && !unsavedRows()) {
      [form, lines] = [null, new Map()];
      $("#tower-rows").replaceChildren();
      $("#tower-note").textContent = error.message;
    }
  }
}

// Until a day is chosen or a row is typed in, the form follows the day that is being reported.
export function offerRivers(rivers) {
  const chosen = kept.get("tower");
  const river = rivers.find((one) => one.name === chosen?.river) ?? rivers[0];
  if (!river) return;
  riverChoice.replaceChildren(...rivers.map(({ name }) => new Option(name, name, false, name === river.name)));
  riverChoice.hidden = rivers.length < 2;
  const today = new Date().toLocaleDateString("sv");
  const usual = river.day ?? (river.start <= today && today <= river.end ? today : river.start);
  Object.assign(dayChoice, { min: river.start, max: river.end });
  if (document.activeElement !== dayChoice) dayChoice.value = chosen?.day ?? usual;
}

export function setUpTower(...given) {
  [run, saveCount] = given;
  const hold = () => kept.set("tower", { river: riverChoice.value, day: dayChoice.value });
  $("#tower-rows").addEventListener("focusin", hold);
  riverChoice.onchange = dayChoice.onchange = () =>
    run(async () => {
      if (form && unsavedRows()) {
        [riverChoice.value, dayChoice.value] = [form.river, form.day];
        throw new Error("A row is not saved. Correct it, or press Esc in it, before changing the day.");
      }
      if (dayChoice.value) hold();
      await loadTower();
    });
}
