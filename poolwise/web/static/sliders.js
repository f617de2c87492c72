// One request is out at a time, and the next has the latest positions. So answers come in order.

import { chart, legend } from "./chart.js";
import { fill, h, written } from "./dom.js";
import { showErrors } from "./form.js";
import { assumptions, command, downloads, notes, table } from "./results.js";
import { events } from "./server.js";

export class Sliders {
  constructor(node) {
    this.node = node;
    this.form = node.querySelector("form");
    this.fields = [...node.querySelectorAll(".slider")];
    this.form.addEventListener("input", ({ target }) => {
      this.values[target.parentNode.dataset.name] = target.value;
      this.update();
    });
    this.form.querySelector("button").addEventListener("click", () => this.reset());
    node.addEventListener("toggle", () => node.open && !this.values && this.reset());
  }

  hide() {
    this.job?.abort();
    this.node.hidden = true;
  }

  start(spans, token) {
    this.hide();
    Object.assign(this, { spans, token, job: new AbortController(), busy: false, values: null });
    const waiting = "Preparing the curves. The first time, this takes up to a minute.";
    fill(this.node.querySelector(".charts"), h("p", { role: "status" }, waiting), h("progress", { "aria-label": "Progress" }));
    fill(this.node.querySelector(".beneath"));
    this.node.hidden = false;
    // The curves take long to compile, so they wait until someone wants them.
    if (this.node.open) this.reset();
  }

  reset() {
    // Held apart from the inputs, which would round the plan's values to their steps.
    this.values = {};
    for (const node of this.fields) {
      const { hint, min, max, step, value } = this.spans[node.dataset.name];
      Object.assign(node.querySelector("input"), { min, max, step, value });
      node.querySelector(".hint").textContent = hint ?? "";
      this.values[node.dataset.name] = String(value);
    }
    this.update();
  }

  async update() {
    for (const node of this.fields) {
      node.querySelector("output").textContent = written(Number(this.values[node.dataset.name]));
    }
    if (this.busy) return;
    const { signal } = this.job;
    this.busy = true;
    this.node.setAttribute("aria-busy", "true");
    for (let sent; sent !== JSON.stringify(this.values); ) {
      sent = JSON.stringify(this.values);
      const body = { values: this.values, token: this.token };
      for await (const event of events("sliders", body, signal)) this.show(event);
      if (signal.aborted) return;
    }
    this.busy = false;
    this.node.setAttribute("aria-busy", "false");
  }

  show({ charts, result, errors = [], queued }) {
    if (queued !== undefined) return;
    showErrors(this.form, errors);
    const [drawn, beneath] = [".charts", ".beneath"].map((name) => this.node.querySelector(name));
    if (charts) return fill(drawn, legend(charts[0]), charts.map(chart));
    // Curves for other positions must not stay in view.
    if (!result) return [drawn, beneath].forEach((node) => fill(node));
    fill(
      beneath,
      result.tables.flatMap(table),
      notes(result.notes),
      h("h2", {}, "These curves assume"),
      assumptions(result.assumptions),
      command(result.command),
      downloads(result.downloads),
    );
  }
}
