// The three views, and the way from a fit to a plan.

import { h } from "./dom.js";
import { Sliders } from "./sliders.js";
import { FileView, View } from "./view.js";

const FROM_THE_FIT = ["population", "prevalence", "r0"];
const CAPACITY = ["tests_per_day", "max_people_per_day"];

class PlanView extends View {
  constructor() {
    super("plan");
    this.sliders = new Sliders(this.part(".explore"));
    this.part(".carried button").addEventListener("click", () => {
      this.carry(null);
      this.form.field("population").input.focus();
    });
  }

  body() {
    return { ...super.body(), token: this.fit?.token };
  }

  show(event) {
    if (event.result) this.sliders.start(event.result.sliders, event.token);
    return super.show(event);
  }

  carry(fit) {
    this.fit = fit;
    this.part(".carried").hidden = !fit;
    this.part(".lead").hidden = Boolean(fit);
    for (const name of FROM_THE_FIT) this.form.field(name).node.hidden = Boolean(fit);
    if (fit) {
      this.part(".carried p").textContent = `The outbreak is the one fitted to ${fit.name}, from its last day on.`;
      // The example's capacity is for the example's town.
      for (const { input } of CAPACITY.map((name) => this.form.field(name))) {
        if (input.value === input.defaultValue) input.value = "";
      }
    }
    this.markOutdated();
  }
}

class FitView extends FileView {
  actions({ token }) {
    const fit = { token, name: this.file.name };
    const onclick = () => {
      plan.carry(fit);
      location.hash = "plan";
    };
    return [h("button", { type: "button", class: "main", onclick }, "Plan for this outbreak")];
  }
}

const plan = new PlanView();
const views = [plan, new FileView("pools", {}), new FitView("fit", { only_read: true })];

function navigate(event) {
  const current = views.find(({ name }) => `#${name}` === location.hash) ?? plan;
  for (const view of views) {
    view.node.hidden = view !== current;
    document.querySelector(`nav [href="#${view.name}"]`).ariaCurrent = view === current ? "page" : null;
  }
  document.title = `${current.part("h1").textContent} · Poolwise`;
  if (event) current.part("h1").focus();
}

addEventListener("hashchange", navigate);
// A file dropped beside the mark would replace the page, and all that was entered.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());
navigate();
