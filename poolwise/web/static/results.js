// The parts of an answer.

import { h, written } from "./dom.js";
import { calendar, plate } from "./sheets.js";

const DOWNLOADS = {
  "report.html": "the report",
  "sheet.html": "the sheet to print",
  "sheet.json": "the sheet for the bench",
  "plates.html": "the plate map",
  "layout.csv": "the layout",
  "transfers.csv": "the transfers (CSV)",
  "pool-results.csv": "the pools' results (CSV)",
  "scenario.toml": "the scenario file",
  "sliders.toml": "these settings",
  "summary.csv": "the table (CSV)",
  "vector_index.csv": "the vector index (CSV)",
  "forecast.csv": "the forecast (CSV)",
  "reproduction_number.csv": "R by date (CSV)",
};

const scrolling = (label, content) =>
  h("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": label }, content);

export function table({ title, headers, rows, text_columns: isText }) {
  const cells = (tag, texts) => texts.map((text, i) => h(tag, { class: isText[i] && "text" }, text));
  const head = h("thead", {}, h("tr", {}, cells("th", headers)));
  const body = h("tbody", {}, rows.map((row) => h("tr", {}, cells("td", row))));
  return [title && h("h2", {}, title), scrolling(title || "Results", h("table", {}, head, body))];
}

export function notes(texts) {
  const item = (text) => h("li", { class: text.startsWith("Warning") && "warning" }, text);
  return texts.length > 0 && h("ul", { class: "notes" }, texts.map(item));
}

export function assumptions(texts) {
  const entry = ([name, text]) => [h("dt", {}, name), h("dd", {}, text)];
  return h("dl", {}, Object.entries(texts).flatMap(entry));
}

function save(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function downloads(files) {
  const button = ([name, text]) =>
    h("button", { type: "button", onclick: () => save(name, text) }, `Download ${DOWNLOADS[name] ?? name}`);
  return h("div", { class: "actions" }, Object.entries(files).map(button));
}

export function command(text) {
  return [h("h2", {}, "The same at the command line"), h("pre", { class: "command" }, text)];
}

function routine({ title, tables, steps = [] }) {
  const list = steps.length > 0 && h("ol", {}, steps.map((text) => h("li", {}, text)));
  return h("details", { class: "routine" }, h("summary", {}, title), tables.flatMap(table), list);
}

export function answer(result, ...actions) {
  const sentences = [result.verdict, ...result.finding.split(/(?<=\.) (?=[A-Z])/)].filter(Boolean);
  const label = result.plates ? "Print the plate map" : "Print the sheet";
  const printer = result.routine && h("button", { type: "button", onclick: () => print() }, label);
  // A layout must be kept until its results are in, which may be another day.
  const { "layout.csv": layout } = result.downloads;
  return h(
    "section",
    { class: "card answer", "aria-label": "The answer" },
    h("p", { class: "finding", tabindex: -1 }, h("strong", {}, sentences[0]), " ", sentences.slice(1).join(" ")),
    result.calendar && calendar(result.calendar),
    h("div", { class: "brief" }, (result.brief ?? []).flatMap(table)),
    (result.lead ?? []).flatMap(table),
    (result.plates ?? []).flatMap(plate),
    result.routine && routine(result.routine),
    notes(result.notes),
    layout && h("p", { class: "hint" }, "Download the layout and keep it: you need it to read the results."),
    h("div", { class: "actions" }, actions, printer, layout && [...downloads({ "layout.csv": layout }).children]),
  );
}

/** All that is not the answer. It is folded away where there is a sheet to follow. */
export function evidence(result) {
  const src = `data:image/png;base64,${result.picture}`;
  const { "layout.csv": _, ...files } = result.downloads;
  const fold = (title, open, ...parts) => h("details", { class: "card", open }, h("summary", {}, title), ...parts);
  return [
    fold(
      "Plots and tables",
      !result.routine && !result.lead,
      h("img", { src, alt: "Plots of the result in the tables below" }),
      result.tables.flatMap(table),
    ),
    fold("Notes and assumptions", false, notes(result.other_notes), assumptions(result.assumptions)),
    fold("Downloads", false, downloads(files), command(result.command)),
  ];
}

export function firstRows({ rows, columns, first, reading }) {
  const heading = ({ name, role }) =>
    h("th", { class: "text" }, name, role && h("span", { class: role === "unused" ? "role unused" : "role" }, role));
  const row = ({ number, cells, left_out: reason }) =>
    h(
      "tr",
      { class: reason && "left-out" },
      h("th", { class: "text", scope: "row" }, number, reason && " (left out)"),
      cells.map((text) => h("td", { class: "text" }, text)),
    );
  const head = h("thead", {}, h("tr", {}, h("th", { class: "text" }, "Row"), columns.map(heading)));
  return h(
    "section",
    { class: "card" },
    h("h2", {}, rows > first.length ? `The first of ${written(rows)} rows` : "Your rows"),
    scrolling("First rows", h("table", {}, head, h("tbody", {}, first.map(row)))),
    notes(reading),
  );
}

/** `onAnswer` gets the form's values for each choice that was made. */
export function questions(unanswered, onAnswer) {
  const chosen = new Map();
  const choice = (question, index) => (reading) =>
    h(
      "label",
      {},
      h("input", { type: "radio", name: `question-${index}`, onchange: () => chosen.set(question, reading.values) }),
      h("span", {}, reading.label, reading.remark && h("span", { class: "hint" }, reading.remark)),
    );
  const fieldset = (question, index) =>
    h(
      "fieldset",
      {},
      h("legend", {}, question.text),
      question.choices.map(choice(question, index)),
      question.otherwise && h("p", { class: "hint" }, question.otherwise),
    );
  const onsubmit = (event) => {
    event.preventDefault();
    onAnswer([...chosen.values()]);
  };
  return h(
    "form",
    { class: "card asking", onsubmit },
    h("h2", { tabindex: -1 }, "How should this file be read?"),
    unanswered.map(fieldset),
    unanswered.some(({ choices }) => choices.length) && h("button", { class: "main" }, "Read it this way"),
  );
}
