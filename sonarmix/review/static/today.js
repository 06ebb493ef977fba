// The Today tab, and the line of figures that stays in the header during review.

import { $, element, plural, say, span } from "./dom.js";

const RECENT_DAYS = 7;

const card = ({ label, figure, sentence }, ...more) => element("div", "card", span(label, "quiet"), element("b", "", figure), ...more, span(sentence));

// The run as a bar, with the goal as a band across it.
function goalBar({ value, goal }) {
  if (!goal || value === null) return [];
  const share = (fish) => `${(100 * Math.max(fish, 0)) / (1.1 * Math.max(goal[1], value))}%`;
  const [band, run] = [element("i", "band"), element("i", "run")];
  Object.assign(band.style, { left: share(goal[0]), width: share(goal[1] - goal[0]) });
  run.style.width = share(value);
  return [element("div", "goal", band, run)];
}

function table({ columns, rows }) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  return element("div", "scroll", element("table", "", row("th", columns), ...rows.slice(0, RECENT_DAYS).map((cells) => row("td", cells))));
}

function figures(river) {
  const sonars = river.sonars.map(({ station, state, why }) => element("div", `sonar ${state}`, element("b", "", `${station}: ${state}`), span(why)));
  const cards = river.run ? [...river.days.map((day) => card(day)), card(river.run, ...goalBar(river.run))] : [];
  return element("section", "", element("h2", "", river.name), element("div", "cards", ...cards), element("div", "cards", ...sonars));
}

function details(river, named) {
  const findings = element("ul", "", ...river.findings.map((sentence) => element("li", "", sentence)));
  return element("section", "", element("h3", "", named ? `${river.name}, day by day` : "Day by day"), findings, table(river.table));
}

function messageLine(line) {
  const button = element("button", "yes copy", "Copy");
  const text = element("code", "", line);
  button.onclick = () =>
    navigator.clipboard.writeText(line).then(
      () => say("Copied."),
      () => (getSelection().selectAllChildren(text), say("Press Ctrl-C to copy the selected line.", "hint")),
    );
  return element("div", "line", text, button);
}

export function drawCount({ rivers, message, warnings, made }) {
  const begun = rivers.filter((river) => river.run);
  const boxes = (grave) => warnings.filter((one) => one.grave === grave).map(({ text }) => element("p", grave ? "alarm" : "warning", text));
  $("#alarms").replaceChildren(...boxes(true));
  $("#figures").replaceChildren(...rivers.map(figures));
  $("#to-send").replaceChildren(...(message.length ? message.map(messageLine) : [element("p", "quiet", "There is no count to send yet.")]));
  $("#warnings").replaceChildren(...boxes(false));
  $("#details").replaceChildren(...begun.map((river) => details(river, rivers.length > 1)));
  $("#made").textContent = `Provisional. Counted at ${made}.`;
  const brief = ({ name, days: [day], run }) => `${rivers.length > 1 ? `${name} ` : ""}${day.label}: ${day.figure}; so far ${run.figure}`;
  $("#tally").textContent = begun.map(brief).join(" | ");
}

// `status` is null while the server is not answering.
export function drawWork(status) {
  const { tracking } = status ?? {};
  const settled = Boolean(status?.current) && !tracking;
  for (const bar of document.querySelectorAll("progress")) {
    bar.hidden = !tracking;
    if (tracking?.total) Object.assign(bar, { max: tracking.total, value: tracking.done });
    else bar.removeAttribute("value");
  }
  const looked = status?.looked ? `Last looked for new files at ${status.looked}.` : "This page is not looking for new recordings.";
  $("#work").textContent = tracking ? `${tracking.task}${tracking.total ? `: ${tracking.done} of ${tracking.total}` : ""}` : status ? looked : "";
  $("#look").hidden = !status?.tracks || Boolean(tracking);
  $("#troubles").replaceChildren(...(status?.troubles ?? []).map((text) => element("p", "alarm", text)));
  // A number that is known to be out of date is dimmed, and cannot be copied.
  document.body.classList.toggle("stale", !status?.current);
  document.body.classList.toggle("tracking", Boolean(tracking));
  document.body.dataset.count = settled ? "settled" : "changing";
  for (const button of document.querySelectorAll(".copy")) button.disabled = !status?.current;
  const failed = status?.counted === false ? "Out of date: see the trouble above." : "Counting\u2026";
  $("#unsettled").textContent = settled || !status ? "" : status.current ? "Files are still being tracked, so this will change." : failed;
  $("#report").hidden = !status?.written;
}

export function drawWaiting({ doubtful, others, filesInDoubt }) {
  const parts = [
    doubtful + others && `${doubtful.toLocaleString("en")} doubtful and ${plural(others, "other")} to check`,
    filesInDoubt && `${plural(filesInDoubt, "file")} in doubt`,
  ];
  $("#progress").textContent = parts.filter(Boolean).join("; ") || "Nothing left to check";
  $("#check").textContent = doubtful ? `Check ${plural(doubtful, "doubtful fish", "doubtful fish")}` : "No doubtful fish to check";
  $("#check").classList.toggle("yes", doubtful > 0);
}
