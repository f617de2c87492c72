// A form, its job and its answer. A new job aborts the last, whose events are then never shown.

import { fill } from "./dom.js";
import { Form, showErrors } from "./form.js";
import { answer, evidence, firstRows, questions } from "./results.js";
import { contentOf, events } from "./server.js";

export class View {
  constructor(name) {
    this.name = name;
    this.node = document.querySelector(`[data-view=${name}]`);
    this.form = new Form(this.part("form"));
    this.form.node.addEventListener("submit", (event) => {
      event.preventDefault();
      this.run({ byUser: true });
    });
    this.form.node.addEventListener("input", () => this.markOutdated());
    this.part(".working button").addEventListener("click", () => this.stop());
  }

  part(selector) {
    return this.node.querySelector(selector);
  }

  body() {
    return { values: this.form.values };
  }

  /** Buttons beside the downloads. */
  actions() {
    return [];
  }

  state() {
    const { values, token } = this.body();
    return JSON.stringify([values, token]);
  }

  markOutdated() {
    const outdated = Boolean(this.answered) && this.answered !== this.state();
    this.part(".outdated").hidden = !outdated;
    this.part(".output").classList.toggle("is-outdated", outdated);
  }

  clear() {
    this.answered = null;
    for (const node of this.node.querySelectorAll(".result, .details, .questions, .preview")) fill(node);
    this.markOutdated();
  }

  stop() {
    this.job?.abort();
    this.part(".working").hidden = true;
    this.part(".output").setAttribute("aria-busy", "false");
    this.part(".empty").hidden = Boolean(this.part(".card:not([hidden])"));
  }

  showProgress({ text, done, total }) {
    const bar = this.part(".working progress");
    this.part(".working [role=status]").textContent = `${text}…`;
    if (done) Object.assign(bar, { max: total, value: done });
    else bar.removeAttribute("value");
  }

  /** It returns what the reader should go to next, if anything. */
  show(event) {
    if (event.progress) this.showProgress(event.progress);
    if (event.errors) return showErrors(this.form.node, event.errors);
    if (event.result) {
      fill(this.part(".result"), answer(event.result, ...this.actions(event)));
      fill(this.part(".details"), evidence(event.result));
      return this.part(".finding");
    }
  }

  /** Only a run that the user started moves the focus. */
  async run({ byUser = false, ...more } = {}) {
    this.stop();
    const { signal } = (this.job = new AbortController());
    const state = this.state();
    showErrors(this.form.node, []);
    this.showProgress({ text: "Working" });
    this.part(".working").hidden = false;
    this.part(".output").setAttribute("aria-busy", "true");
    if (byUser) this.part(".working").scrollIntoView({ block: "nearest" });
    let next;
    for await (const event of events(this.name, { ...this.body(), ...more }, signal)) {
      next = this.show(event) ?? next;
      if (event.result) this.answered = state;
    }
    if (signal.aborted) return;
    this.stop();
    this.markOutdated();
    // Someone who has gone on to a slider or a field keeps their place.
    const moved = this.state() !== state || document.activeElement.type === "range";
    if (byUser && !moved) next?.focus();
  }
}

export class FileView extends View {
  /** `whenChanged` is added to the job that each change starts. */
  constructor(name, whenChanged) {
    super(name);
    this.whenChanged = whenChanged;
    this.picker = this.part("input[type=file]");
    this.form.node.addEventListener("change", ({ target }) => {
      if (target === this.picker) this.take(target.files[0]);
      else if (this.file) this.run(whenChanged);
    });
    this.node.addEventListener("dragover", () => this.node.classList.add("dragging"));
    this.node.addEventListener("dragleave", () => this.node.classList.remove("dragging"));
    this.node.addEventListener("drop", ({ dataTransfer: { files } }) => {
      this.node.classList.remove("dragging");
      if (files.length > 1) this.refuse("Drop one file at a time.");
      else if (files.length) this.take((this.picker.files = files)[0]);
    });
  }

  body() {
    return { ...super.body(), file: this.file };
  }

  run(options) {
    if (this.file) return super.run(options);
    if (!this.latest) this.refuse("Choose a file first.");
    this.picker.focus();
  }

  refuse(text) {
    showErrors(this.form.node, [{ field: "file", text }]);
  }

  async take(file) {
    if (!file) return;
    // A file that was mended and chosen again keeps its settings.
    if (this.latest && this.latest.name !== file.name) this.form.forgetFile();
    Object.assign(this, { latest: file, file: null });
    this.clear();
    this.stop();
    const { mostUpload, tooLarge } = document.body.dataset;
    if (file.size > mostUpload) return this.refuse(tooLarge);
    const content = await contentOf(file).catch(() => null);
    if (this.latest !== file) return;
    if (content === null) return this.refuse("The file could not be opened. Choose it again.");
    this.file = { name: file.name, content };
    this.run({ ...this.whenChanged, byUser: true });
  }

  show(event) {
    if ("preview" in event) {
      fill(this.part(".preview"), event.preview && firstRows(event.preview));
      fill(this.part(".questions"));
      this.part(".empty").hidden = Boolean(event.preview);
      if (event.preview) this.form.offer(event.preview.columns);
    }
    if (!event.questions) return super.show(event);
    const onAnswer = (chosen) => {
      for (const values of chosen) this.form.add(values);
      this.run({ ...this.whenChanged, byUser: true });
    };
    for (const name of event.questions.flatMap(({ fields }) => fields)) this.form.reveal(name);
    fill(this.part(".questions"), questions(event.questions, onAnswer));
    return this.part(".asking h2");
  }
}
