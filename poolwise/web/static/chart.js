// Lines by day, as SVG.

import { h, svg, written } from "./dom.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [420, 150, 66, 12, 8, 22];

/** Round numbers from 0 that reach `most`. */
function ticks(most, count) {
  const power = 10 ** Math.floor(Math.log10(most / count));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power * count >= most);
  return Array.from({ length: Math.ceil(most / step) + 1 }, (_, index) => index * step);
}

export function chart({ title, lines }) {
  const days = lines[0].values.length - 1;
  const levels = ticks(Math.max(1, ...lines.flatMap(({ values }) => values)), 4);
  const x = (day) => LEFT + ((WIDTH - LEFT - RIGHT) * day) / days;
  const y = (people) => HEIGHT - BOTTOM - ((HEIGHT - TOP - BOTTOM) * people) / levels.at(-1);
  const level = (people) => [
    svg("line", { x1: x(0), x2: x(days), y1: y(people), y2: y(people) }),
    svg("text", { x: LEFT - 6, y: y(people) + 4, "text-anchor": "end" }, written(people)),
  ];
  const mark = (day) =>
    svg("text", { x: x(day), y: HEIGHT - 5, "text-anchor": "middle" }, day ? written(day) : "Day 0");
  const line = ({ values }, index) =>
    svg("polyline", {
      class: `line-${index}`,
      points: values.map((people, day) => `${x(day).toFixed(1)},${y(people).toFixed(1)}`).join(" "),
    });
  const peaks = lines.map(({ name, values }) => `${name}: up to ${written(Math.round(Math.max(...values)))}`);
  return h(
    "figure",
    {},
    h("figcaption", {}, title),
    svg(
      "svg",
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${title}. ${peaks.join("; ")}` },
      levels.flatMap(level),
      ticks(days, 6).filter((day) => day <= days).map(mark),
      lines.map(line).reverse(),
    ),
  );
}

export function legend({ lines }) {
  return h("p", { class: "legend" }, lines.map(({ name }, index) => h("span", { class: `line-${index}` }, name)));
}
