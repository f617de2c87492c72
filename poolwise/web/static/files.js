// A file that the user gives: chosen, dropped, an example, or handed on from another view.

import { contentOf } from "./server.js";

export class FileSlot {
  /** `onChange` is told as a file is chosen and again once it is read; `onRefusal` gets a text. */
  constructor(node, onChange, onRefusal) {
    Object.assign(this, { node, onChange, onRefusal, picker: node.querySelector("input") });
    this.picker.addEventListener("change", () => this.picker.files[0] && this.take(this.picker.files[0]));
    node.querySelector(".remove")?.addEventListener("click", () => this.take(null));
  }

  /** Take what is dropped anywhere on an element. */
  catchDropsOn(area) {
    area.addEventListener("dragover", (event) => {
      this.node.classList.toggle("dragging", event.target.closest(".drop") ? this.node.contains(event.target) : true);
    });
    area.addEventListener("dragleave", () => this.node.classList.remove("dragging"));
    area.addEventListener("drop", ({ target, dataTransfer: { files } }) => {
      this.node.classList.remove("dragging");
      if ((target.closest(".drop") ?? this.node) !== this.node) return;
      if (files.length > 1) this.onRefusal("Drop one file at a time.");
      else if (files.length) this.take(files[0]);
    });
  }

  async takeExample(name) {
    const response = await fetch(`static/examples/${name}`);
    await this.take(new File([await response.blob()], name));
  }

  /** Afterwards `file` has its name and its content, or is null. */
  async take(chosen) {
    if (!chosen && !this.chosen) return;
    Object.assign(this, { chosen, file: null });
    const shown = new DataTransfer();
    if (chosen) shown.items.add(chosen);
    this.picker.files = shown.files;
    this.node.classList.toggle("has-file", Boolean(chosen));
    this.onChange();
    if (!chosen) return;
    const { mostUpload, tooLarge } = document.body.dataset;
    if (chosen.size > mostUpload) return this.onRefusal(tooLarge);
    const content = await contentOf(chosen).catch(() => null);
    if (this.chosen !== chosen) return;
    if (content === null) return this.onRefusal("The file could not be opened. Choose it again.");
    this.file = { name: chosen.name, content };
    this.onChange();
  }
}
