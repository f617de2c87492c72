// What is pinned up or taken to the bench: a calendar, and plates.

import { h } from "./dom.js";

const WEEKS_IN_VIEW = 4;

export function calendar({ headers, rows }) {
  const day = (text) => {
    const cohort = text.match(/^Cohort (.)$/)?.[1];
    if (cohort) return h("td", { class: "swabs", title: text }, cohort);
    return h("td", { class: text === "All" ? "swabs" : "idle" }, text);
  };
  const week = ([number, ...days], index) =>
    h("tr", { class: index >= WEEKS_IN_VIEW && "later" }, h("th", { scope: "row" }, number), days.map(day));
  const hasCohorts = rows.flat().some((text) => text.startsWith("Cohort"));
  const repeats = rows.length > 1 ? `It repeats after ${rows.length} weeks.` : "Every week is the same.";
  return [
    h("h2", {}, hasCohorts ? "Which cohort comes when" : "Who comes when"),
    h(
      "table",
      { class: "calendar" },
      h("thead", {}, h("tr", {}, headers.map((text) => h("th", { scope: "col" }, text)))),
      h("tbody", {}, rows.map(week)),
    ),
    h("p", { class: "hint" }, repeats, rows.length > WEEKS_IN_VIEW && " Open the routine to see them all."),
  ];
}

export function plate({ title, columns, rows }) {
  const well = (name) => h("td", { class: name && (name === "control" ? "idle" : "swabs") }, name);
  const row = ([letter, ...wells]) => h("tr", {}, h("th", { scope: "row" }, letter), wells.map(well));
  const head = h("tr", {}, h("td"), columns.map((text) => h("th", { scope: "col" }, text)));
  const table = h("table", { class: "plate" }, h("thead", {}, head), h("tbody", {}, rows.map(row)));
  return [h("h2", {}, title), h("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": title }, table)];
}
