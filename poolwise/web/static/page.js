// The views, and the ways from one to the next.

import { h } from "./dom.js";
import { Sliders } from "./sliders.js";
import { FileView, View } from "./view.js";

const FROM_THE_FIT = ["course", "population", "prevalence", "r0", "observed_r", "imports_per_day"];
const CAPACITY = ["tests_per_day", "max_people_per_day"];

/** A button that does something, and then goes to a view. */
function onward(label, view, action) {
  const onclick = () => {
    action();
    location.hash = view.name;
  };
  return h("button", { type: "button", class: "main", onclick }, label);
}

const download = (result, name) => new File([result.downloads[name]], name);

class PlanView extends View {
  constructor() {
    super("plan");
    this.sliders = new Sliders(this.part(".explore"));
    this.part(".carried button").addEventListener("click", () => {
      this.carry(null);
      this.form.field("population").input.focus();
    });
    for (const button of this.node.querySelectorAll("[data-preset]")) {
      button.addEventListener("click", () => {
        this.companion.take(null);
        this.form.set(JSON.parse(button.dataset.preset));
        this.part(".from-pools").hidden = true;
      });
    }
  }

  body() {
    return { ...super.body(), token: this.fit?.token };
  }

  /** A field that was left as the example has it must not overrule a scenario. */
  withCompanion(file) {
    this.form.leaveTo(file && "as in the scenario");
  }

  actions({ result }) {
    const follow = () => samples.companion.take(download(result, "sheet.json"));
    return result.routine ? [onward("Pool samples by this sheet", samples, follow)] : [];
  }

  show(event) {
    if (event.result) this.sliders.start(event.result.sliders, event.token);
    return super.show(event);
  }

  carry(fit) {
    this.fit = fit;
    this.part(".carried").hidden = !fit;
    this.part(".lead").hidden = Boolean(fit);
    this.part(".from-pools").hidden = true;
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

  carryPrevalence({ range, when }, name) {
    this.carry(null);
    this.form.set({ prevalence: range });
    this.part(".from-pools").hidden = false;
    this.part(".from-pools").textContent =
      `“Infected now” is the 90% range for all the pools of ${name}${when}. ` +
      "That holds if those people were swabbed at random. Check the other numbers.";
  }
}

class FitView extends FileView {
  actions({ token }) {
    const fit = { token, name: this.file.name };
    return [onward("Plan for this outbreak", plan, () => plan.carry(fit))];
  }
}

class PoolsView extends FileView {
  actions({ result: { prevalence } }) {
    const { name } = this.file;
    return prevalence ? [onward("Plan for this prevalence", plan, () => plan.carryPrevalence(prevalence, name))] : [];
  }
}

class SamplesView extends FileView {
  constructor() {
    super("samples", {});
    this.form.field("level").node.hidden = true;
  }

  withCompanion(sheet) {
    for (const name of ["protocol", "pool_size"]) this.form.field(name).node.hidden = Boolean(sheet);
    this.form.field("level").node.hidden = !sheet;
    super.withCompanion();
  }

  actions({ result }) {
    return [onward("Enter their results", decode, () => decode.await(download(result, "layout.csv")))];
  }
}

class DecodeView extends FileView {
  /** Start a stage, whose results are still to come. */
  await(layout) {
    this.forget();
    this.companion.take(layout);
  }

  actions({ result }) {
    if (result.plates) return [onward("Enter the retests' results", this, () => this.await(download(result, "layout.csv")))];
    return [onward("Estimate the prevalence", pools, () => pools.take(download(result, "pool-results.csv")))];
  }
}

const plan = new PlanView();
const samples = new SamplesView();
const decode = new DecodeView("decode", {});
const pools = new PoolsView("pools", {});
const views = [plan, samples, decode, pools, new FitView("fit", { only_read: true })];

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
addEventListener("beforeprint", () => {
  for (const routine of document.querySelectorAll(".routine:not([open])")) {
    routine.open = true;
    addEventListener("afterprint", () => (routine.open = false), { once: true });
  }
});
// A file dropped beside the mark would replace the page, and all that was entered.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());
navigate();
