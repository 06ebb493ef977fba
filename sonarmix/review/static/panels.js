// The words beside the pictures: the list, the card and the file's bar.

import { tone } from "./canvas.js";
import { $, element, span } from "./dom.js";

const ARROWS = { up: "\u25b2 up", down: "\u25bc down", none: "no crossing" };
const VERDICTS = { fish: "\u2713 accepted", "not a fish": "\u2717 rejected", merged: "merged" };

export const millimetres = (value) => (value === null ? "unmeasured" : `${Math.round(value)} mm`);
export const lengthMm = (ruler) => 1000 * ruler.slice(1).reduce((sum, [x, y], i) => sum + Math.hypot(x - ruler[i][0], y - ruler[i][1]), 0);

function fileState(file) {
  if (file.no_count !== null) return "no count";
  if (!file.minutes) return "not counted";
  return file.audited ? "\u2713 audited" : `${file.up} up, ${file.down} down`;
}

function fishRow(fish) {
  return [
    span(`${fish.day} ${fish.time}`),
    span(`${millimetres(fish.sonar_mm)} ${ARROWS[fish.direction]}`, tone(fish)),
    span(fish.station.trim() || `${fish.range_m.toFixed(1)} m`),
    span(VERDICTS[fish.verdict] ?? fish.reasons[0] ?? ""),
  ];
}

const fileRow = (file) => [span(`${file.day} ${file.time}`), span(fileState(file)), span(file.station), span(`${file.minutes} min`)];

function group(item, tab) {
  if (tab === "queue") return item.reasons.length ? "Doubtful" : "The tracker is sure";
  if (tab === "files") return item.caution ? "The count may be well off" : item.day;
  return tab === "audit" ? "Tracks to check" : "Tracks";
}

// Rows are made once and then only brought up to date, so that the list stays still under the pointer.
let listed = { layout: null, rows: new Map(), currentId: null };

export function drawList({ tab, items, file, fish, more }, choose) {
  const currentId = tab === "files" ? file?.id : fish?.id;
  const layout = `${tab} ${more} ${tab === "audit" && file?.id} ${items.map((item) => item.id)}`;
  const rebuilt = layout !== listed.layout;
  if (rebuilt) {
    const nodes = [];
    if (tab === "audit") {
      const steps = "This file was drawn at random. Accept or reject each track, search the echogram for missed fish, then finish the audit.";
      nodes.push(element("p", "quiet", file ? steps : "No file is left to audit."));
    }
    listed = { ...listed, layout, rows: new Map() };
    items.forEach((item, index) => {
      if (!index || group(item, tab) !== group(items[index - 1], tab)) nodes.push(element("h2", "", group(item, tab)));
      const row = { node: element("div", "row"), item: null };
      row.node.onclick = () => ((listed.clickedId = item.id), choose(row.item));
      listed.rows.set(item.id, row);
      nodes.push(row.node);
    });
    if (more) nodes.push(element("p", "quiet", "More follow as you go down."));
    $("#list").replaceChildren(...nodes);
  }
  for (const item of items) {
    const row = listed.rows.get(item.id);
    if (row.item === item) continue;
    row.item = item;
    row.node.replaceChildren(...(tab === "files" ? fileRow(item) : fishRow(item)));
    row.node.classList.toggle("done", Boolean(item.verdict));
  }
  const current = listed.rows.get(currentId)?.node;
  listed.rows.get(listed.currentId)?.node.classList.remove("current");
  current?.classList.add("current");
  if ((currentId !== listed.currentId || tab !== listed.tab) && currentId !== listed.clickedId) current?.scrollIntoView({ block: "nearest" });
  if (currentId !== listed.currentId) listed.clickedId = null;
  Object.assign(listed, { currentId, tab });
}

export function drawFilter({ day, station }, days, stations) {
  const offer = (select, all, choices, chosen) => {
    const options = [["", all], ...choices, ...(chosen && !choices.some(([value]) => value === chosen) ? [[chosen, chosen]] : [])];
    if (select.dataset.offers !== String(options)) select.replaceChildren(...options.map(([value, text]) => new Option(text, value)));
    select.dataset.offers = options;
    select.value = chosen;
  };
  offer($("#day"), "All days", days, day);
  offer($("#station"), "All banks", stations.map((name) => [name, name]), station);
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

function headline({ fish, spot, reel, ruler, viewing }) {
  if (ruler) return [element("b", "", millimetres(lengthMm(ruler))), span(fish ? `It was ${millimetres(fish.sonar_mm)}` : "", "quiet")];
  if (fish) {
    const outcome = span(fish.outcome, fish.left_out ? "left-out" : "");
    return [element("b", tone(fish), `${millimetres(fish.sonar_mm)} ${fish.direction === "none" ? "" : ARROWS[fish.direction]}`), outcome];
  }
  if (reel) return [element("b", "", "The whole file"), span("Click a fish to see it close up.", "quiet")];
  if (!spot) return [];
  if (viewing) return [element("b", "", `At ${spot.range_m.toFixed(1)} m`), span("Click along a body to measure it.", "quiet")];
  const hint = `At ${spot.range_m.toFixed(1)} m. Add a fish only if it crosses the centre line and has no counted track.`;
  return [element("b", "", "A missed fish?"), span(hint, "quiet")];
}

export function drawCard(scene) {
  const { fish, neighbour, neighbours, lengths } = scene;
  $("#outcome").replaceChildren(...headline(scene));
  $("#reasons").replaceChildren(...(fish && !fish.verdict ? fish.reasons.map((reason) => span(reason)) : []));
  const rows = [...Object.entries(fish ? facts(fish) : {}).filter(([, value]) => value), ...lengths];
  $("#facts").replaceChildren(...rows.flatMap(([name, value]) => [element("dt", "", name), element("dd", "", value)]));
  $("#accept span").textContent = fish?.verdict === "merged" ? "Split off: a fish of its own" : "Accept: a fish";
  $("#merge").disabled = !neighbour;
  $("#merge span").textContent = neighbour ? `Merge with #${neighbour.id}` : "Merge: no neighbour";
  $("#neighbour").hidden = neighbours.length < 2;
}

export function drawFile({ file, tab }) {
  const state = file && (file.no_count === null ? fileState(file) : `no count: ${file.no_count}`);
  $("#file").textContent = file ? [file.station.trim(), file.source].filter(Boolean).join(": ") : "";
  $("#file-state").textContent = $("#file-state").title = file ? [state, ...file.warnings].join(". ") : "";
  $("#no-count").disabled = $("#zoom").disabled = $("#reel").disabled = !file;
  $("#no-count span").textContent = file && file.no_count !== null ? "Count this file again" : "No count";
  $("#finish-audit").hidden = tab !== "audit" || !file;
}
