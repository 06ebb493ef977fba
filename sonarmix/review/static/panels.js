// The words on the page. Text from the server only ever becomes text nodes, never markup.

import { tone } from "./canvas.js";

const ROWS_AROUND = 150;
const ARROWS = { up: "\u25b2 up", down: "\u25bc down", none: "no crossing" };
const VERDICTS = { fish: "\u2713 accepted", "not a fish": "\u2717 rejected", merged: "merged" };

export const $ = (selector) => document.querySelector(selector);
const millimetres = (value) => (value === null ? "unmeasured" : `${Math.round(value)} mm`);

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}
const span = (text, className = "") => element("span", className, text);

export function say(text, bad = false) {
  Object.assign($("#message"), { textContent: text, className: bad ? "bad" : "" });
}

// Gives the answer, or null if the question was dismissed.
export function ask(question, maxLength, value = "") {
  const [dialog, input] = [$("#ask"), $("#ask input")];
  $("#ask span").textContent = question;
  Object.assign(input, { value, maxLength });
  dialog.returnValue = "dismissed";
  dialog.showModal();
  input.select();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue === "dismissed" ? null : input.value.trim() || null);
  });
}

function fileState(file) {
  if (file.no_count !== null) return `no count: ${file.no_count}`;
  if (!file.minutes) return "not counted";
  return file.audited ? "\u2713 audited" : `${file.up} up, ${file.down} down`;
}

function fishRow(fish) {
  return [
    span(`${fish.day} ${fish.time}`),
    span(`${millimetres(fish.sonar_mm)} ${ARROWS[fish.direction]}`, tone(fish)),
    span(fish.station),
    span(VERDICTS[fish.verdict] ?? fish.reasons[0] ?? ""),
  ];
}

const fileRow = (file) => [span(`${file.day} ${file.time}`), span(fileState(file)), span(file.station), span(`${file.minutes} min`)];

function group(item, tab) {
  if (tab === "queue") return item.reasons.length ? "Doubtful" : "The tracker is sure";
  if (tab !== "files") return "Tracks to check";
  return item.caution ? "The count may be well off" : item.day;
}

export function drawList({ tab, items, file, fish }, choose) {
  const currentId = tab === "files" ? file?.id : fish?.id;
  const at = items.findIndex((item) => item.id === currentId);
  const shown = items.slice(Math.max(at - ROWS_AROUND, 0), at + ROWS_AROUND);
  const nodes = [];
  if (tab === "audit") {
    const steps = "This file was drawn at random. Accept or reject each track, search the echogram for missed fish, then finish the audit.";
    nodes.push(element("p", "quiet", file ? steps : "No file is left to audit."));
  }
  shown.forEach((item, index) => {
    if (!index || group(item, tab) !== group(shown[index - 1], tab)) nodes.push(element("h2", "", group(item, tab)));
    const row = element("div", "row", ...(tab === "files" ? fileRow(item) : fishRow(item)));
    row.classList.toggle("current", item.id === currentId);
    row.classList.toggle("done", Boolean(item.verdict));
    row.onclick = () => choose(item);
    nodes.push(row);
  });
  if (shown.length && shown.at(-1) !== items.at(-1)) nodes.push(element("p", "quiet", "More follow as you go down."));
  $("#list").replaceChildren(...nodes);
  $(".row.current")?.scrollIntoView({ block: "nearest" });
  for (const button of $("#tabs").children) button.ariaSelected = button.dataset.do === tab;
}

export function drawProgress(queue, files) {
  const waiting = queue.filter((fish) => !fish.verdict);
  const doubtful = waiting.filter((fish) => fish.reasons.length).length;
  const cautioned = files.filter((file) => file.caution).length;
  const parts = [
    waiting.length && `${doubtful} doubtful and ${waiting.length - doubtful} others to check`,
    cautioned && `${cautioned} ${cautioned === 1 ? "file" : "files"} in doubt, under Files`,
  ];
  $("#progress").textContent = parts.filter(Boolean).join("; ") || "Nothing left to check";
}

function facts(fish) {
  const spread = fish.sonar_sd_mm ? ` \u00b1 ${Math.round(fish.sonar_sd_mm)}` : "";
  return {
    Track: `#${fish.id}, ${fish.day} ${fish.time}`,
    Range: `${fish.range_m.toFixed(1)} m`,
    Length: fish.sonar_mm && `${Math.round(fish.sonar_mm)}${spread} mm, by ${fish.measured_by === "person" ? "a person" : "tracker"}`,
    Confidence: fish.confidence !== null && `${Math.round(100 * fish.confidence)}%`,
    Flags: fish.flags.replaceAll(";", ", "),
    Review: fish.verdict && `${VERDICTS[fish.verdict]} by ${fish.initials}`,
  };
}

export function drawCard({ fish, spot, ruler, neighbour, neighbours }) {
  let outcome = [];
  if (ruler) {
    const metres = ruler.slice(1).reduce((sum, [x, y], i) => sum + Math.hypot(x - ruler[i][0], y - ruler[i][1]), 0);
    outcome = [element("b", "", millimetres(1000 * metres)), span(`It was ${millimetres(fish.sonar_mm)}`, "quiet")];
  } else if (fish) {
    outcome = [element("b", tone(fish), `${millimetres(fish.sonar_mm)} ${fish.direction === "none" ? "" : ARROWS[fish.direction]}`), span(fish.outcome)];
  } else if (spot) {
    const hint = `At ${spot.range_m.toFixed(1)} m. Add a fish only if it crosses the centre line and has no counted track.`;
    outcome = [element("b", "", "A missed fish?"), span(hint, "quiet")];
  }
  $("#outcome").replaceChildren(...outcome);
  $("#reasons").replaceChildren(...(fish && !fish.verdict ? fish.reasons.map((reason) => span(reason)) : []));
  const rows = Object.entries(fish ? facts(fish) : {}).filter(([, value]) => value);
  $("#facts").replaceChildren(...rows.flatMap(([name, value]) => [element("dt", "", name), element("dd", "", value)]));
  $("#merge").disabled = !neighbour;
  $("#merge span").textContent = neighbour ? `Merge with #${neighbour.id}` : "Merge: no neighbour";
  $("#neighbour").hidden = neighbours.length < 2;
}

export function drawFile({ file, tab }) {
  $("#file").textContent = file ? `${file.station}: ${file.source}` : "";
  $("#file-state").textContent = file ? [fileState(file), ...file.warnings].join(". ") : "";
  $("#no-count").disabled = $("#zoom").disabled = !file;
  $("#no-count span").textContent = file && file.no_count !== null ? "Count this file again" : "No count";
  $("#finish-audit").hidden = tab !== "audit" || !file;
}
