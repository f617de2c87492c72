// A form, its job and its answer. A new job aborts the last, whose events are then never shown.

import { fill } from "./dom.js";
import { FileSlot } from "./files.js";
import { Form, showErrors } from "./form.js";
import { answer, evidence, firstRows, questions } from "./results.js";
import { events } from "./server.js";

const QUEUED = "Queued behind a job from another tab. Yours starts when that ends";

export class View {
  constructor(name) {
    this.name = name;
    this.node = document.querySelector(`[data-view=${name}]`);
    this.form = new Form(this.part("form"), name);
    this.form.node.addEventListener("submit", (event) => {
      event.preventDefault();
      this.run({ byUser: true });
    });
    this.form.node.addEventListener("input", () => this.markOutdated());
    this.part(".working button").addEventListener("click", () => this.stop());
    if (this.part("[data-name=companion]")) {
      this.companion = this.slot("companion", () => {
        this.withCompanion(this.companion.file);
        this.markOutdated();
      });
      this.companion.catchDropsOn(this.companion.node);
    }
  }

  slot(name, onChange) {
    const refuse = (text) => showErrors(this.form.node, [{ field: name, text }]);
    return new FileSlot(this.part(`[data-name=${name}]`), onChange, refuse);
  }

  part(selector) {
    return this.node.querySelector(selector);
  }

  body() {
    return { values: this.form.values, companion: this.companion?.file };
  }

  /** Buttons beside the downloads. */
  actions() {
    return [];
  }

  state() {
    const { values, token, companion } = this.body();
    return JSON.stringify([values, token, companion]);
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
    if ("queued" in event) this.showProgress({ text: event.queued ? QUEUED : "Working" });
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
    this.upload = this.slot("file", () => this.withFile());
    this.upload.catchDropsOn(this.node);
    this.form.node.addEventListener("change", ({ target }) => {
      if (target.type !== "file" && this.file) this.run(whenChanged);
    });
    const { file, companion } = this.part(".example").dataset;
    this.part(".example").addEventListener("click", async () => {
      this.forget();
      if (companion) await this.companion.takeExample(companion);
      this.upload.takeExample(file);
    });
  }

  get file() {
    return this.upload.file;
  }

  body() {
    return { ...super.body(), file: this.file };
  }

  run(options) {
    if (this.file) return super.run(options);
    if (!this.upload.chosen) this.upload.onRefusal("Choose a file first.");
    this.upload.picker.focus();
  }

  take(file) {
    this.upload.take(file);
  }

  forget() {
    this.upload.take(null);
  }

  withFile() {
    if (this.file) return this.run({ ...this.whenChanged, byUser: true });
    if (this.upload.chosen) this.form.keepFor(this.upload.chosen.name);
    showErrors(this.form.node, []);
    this.clear();
    this.stop();
  }

  withCompanion() {
    const isBeingRead = this.companion.chosen && !this.companion.file;
    if (this.file && !isBeingRead) this.run(this.whenChanged);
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
