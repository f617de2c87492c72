// A form's values and errors. The server checks them; the lists come from the file's columns.

import { fill, h } from "./dom.js";

class Field {
  constructor(node) {
    Object.assign(this, { node, name: node.dataset.name, kind: node.dataset.kind });
    this.input = node.querySelector("input, select");
    this.choices = JSON.parse(node.dataset.choices);
    this.columns = [];
    if (this.input?.tagName === "SELECT") this.value = "";
  }

  get value() {
    return this.kind === "switch" ? (this.input.checked ? "true" : "") : this.input.value;
  }

  set value(text) {
    if (this.kind === "switch") this.input.checked = text === "true";
    else if (this.kind === "text") this.input.value = text;
    else {
      const named = this.kind === "column" ? this.columns.map(({ name }) => [name, name]) : [];
      const blank = this.input.dataset.default || "(automatic)";
      const others = this.choices.filter(([value, label]) => label !== blank || value === text);
      const options = new Map([["", blank], ...named, ...others]);
      if (!options.has(text)) options.set(text, text);
      fill(this.input, [...options].map(([value, label]) => h("option", { value }, label)));
      this.input.value = text;
    }
  }

  offer(columns) {
    this.columns = columns;
    if (this.kind === "column") this.value = this.value;
  }
}

class ListField {
  constructor(node) {
    Object.assign(this, { node, name: node.dataset.name, kind: node.dataset.kind });
    this.choices = JSON.parse(node.dataset.choices);
    this.columns = [];
    this.ticked = new Set();
    this.details = node.querySelector("details");
    this.details.addEventListener("toggle", () => this.draw());
  }

  get value() {
    return [...this.ticked];
  }

  set value(texts) {
    this.ticked = new Set(texts);
    this.draw();
  }

  offer(columns) {
    // Drawing the same list again would take the keyboard's place in it.
    const listed = () => JSON.stringify(this.sections());
    const before = listed();
    this.columns = columns;
    if (listed() !== before) this.draw();
  }

  /** Each a title, and pairs of a value and its label. */
  sections() {
    if (this.kind === "several") return [["", this.choices]];
    if (this.kind === "columns") {
      return [["", [...new Map([...this.choices, ...this.columns.map(({ name }) => [name, name])])]]];
    }
    const prefix = (name) => (this.kind === "rows" ? `${name}=` : "");
    return this.columns.map(({ name, values }) => [
      name,
      values.map((value) => [prefix(name) + value, value || "(blank)"]),
    ]);
  }

  box([value, label]) {
    const onchange = ({ target }) => {
      this.ticked[target.checked ? "add" : "delete"](value);
      this.summarise();
    };
    const checked = this.ticked.has(value);
    return h("label", {}, h("input", { type: "checkbox", checked, onchange }), " ", label);
  }

  summarise() {
    const chosen = this.node.querySelector(".chosen");
    const labels = new Map(this.choices);
    const texts = this.value.map((value) => labels.get(value) ?? (value || "(blank)"));
    chosen.textContent = texts.join(", ") || chosen.dataset.default;
  }

  draw() {
    this.summarise();
    if (!this.details.open) return;
    const sections = this.sections();
    const offered = new Set(sections.flatMap(([, pairs]) => pairs.map(([value]) => value)));
    const others = this.value.filter((value) => !offered.has(value));
    const section = ([title, pairs]) => {
      const boxes = () => pairs.map((pair) => this.box(pair));
      const list = h("div");
      const ontoggle = () => fill(list, boxes());
      return title ? h("details", { ontoggle }, h("summary", {}, title), list) : boxes();
    };
    fill(
      this.node.querySelector(".options"),
      others.map((value) => this.box([value, value])),
      sections.flatMap(section),
      this.kind !== "several" && !this.columns.length && h("p", { class: "hint" }, "Choose a file first."),
    );
  }
}

export class Form {
  /** What is entered is kept under the `name`, until the tab is closed. */
  constructor(node, name) {
    Object.assign(this, { node, name });
    this.fields = [...node.querySelectorAll("[data-kind]")].map(
      (node) => new (node.querySelector("details") ? ListField : Field)(node),
    );
    const { values = {}, fileName } = JSON.parse(sessionStorage.getItem(name)) ?? {};
    this.fileName = fileName;
    for (const field of this.fields) if (field.name in values) field.value = values[field.name];
    node.addEventListener("input", ({ target }) => this.clearRivals(target.closest("[data-kind]")));
    for (const type of ["input", "change"]) node.addEventListener(type, () => this.keep());
  }

  keep() {
    const values = Object.fromEntries(this.fields.map(({ name, value }) => [name, value]));
    sessionStorage.setItem(this.name, JSON.stringify({ values, fileName: this.fileName }));
  }

  set(values) {
    for (const [name, value] of Object.entries(values)) this.field(name).value = value;
    this.node.dispatchEvent(new Event("input"));
  }

  /** Leave to another `source` all that the user has not typed; or with none, take it back. */
  leaveTo(source) {
    for (const field of this.fields) {
      const holder = field.input ?? field.node.querySelector(".chosen");
      const key = field.kind === "text" ? "placeholder" : "data-default";
      holder.dataset.own ??= holder.getAttribute(key) ?? "";
      holder.setAttribute(key, source || holder.dataset.own);
      field.value = source && field.value === field.input?.defaultValue ? "" : field.value;
    }
    this.keep();
  }

  field(name) {
    return this.fields.find((field) => field.name === name);
  }

  /** Of two fields for one option, the last that was set holds. */
  clearRivals(node) {
    for (const field of node && !node.dataset.name.includes(".") ? this.fields : []) {
      if (field.node !== node && field.node.dataset.option === node.dataset.option) field.value = "";
    }
  }

  get values() {
    const filled = this.fields.filter((field) => !field.node.hidden && field.value.length);
    return Object.fromEntries(filled.map((field) => [field.name, field.value]));
  }

  /** A list adds to what is there. */
  add(values) {
    for (const [name, value] of Object.entries(values)) {
      const field = this.field(name);
      field.value = Array.isArray(value) ? [...field.value, ...value] : value;
      this.reveal(name);
      this.clearRivals(field.node);
    }
    this.keep();
  }

  reveal(name) {
    this.field(name).node.closest("details.group")?.setAttribute("open", "");
  }

  offer(columns) {
    for (const field of this.fields) field.offer(columns);
  }

  /** A file that was mended and chosen again keeps its settings, and another file clears them. */
  keepFor(fileName) {
    if (this.fileName && this.fileName !== fileName) {
      this.offer([]);
      for (const field of this.fields) if (field.node.closest("[data-of-the-file]")) field.value = "";
    }
    this.fileName = fileName;
    this.keep();
  }
}

/** Put each error beside its field. It returns where the first one is to be mended. */
export function showErrors(form, errors) {
  for (const node of form.querySelectorAll(".error")) node.textContent = "";
  for (const node of form.querySelectorAll("[aria-invalid]")) node.removeAttribute("aria-invalid");
  const fields = [...form.querySelectorAll(".field:not([hidden])")];
  return errors.map(({ field, text, readings = [] }) => {
    const node = fields.find((candidate) => candidate.dataset.name === field);
    const message = node?.querySelector(".error") ?? form.querySelector(".general");
    message.textContent = `${message.textContent} ${text}`.trim();
    node?.closest("details")?.setAttribute("open", "");
    const control = node?.querySelector("summary, input, select");
    control?.setAttribute("aria-invalid", "true");
    const choose = (reading) => () => {
      control.value = reading;
      control.dispatchEvent(new Event("input", { bubbles: true }));
      form.requestSubmit();
    };
    message.append(...readings.map((reading) => h("button", { type: "button", onclick: choose(reading) }, reading)));
    return control ?? message;
  })[0];
}
