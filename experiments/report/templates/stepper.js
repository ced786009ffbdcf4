"use strict";

const PLAY_STEP_MS = 300;

// Names come from users, so text is only ever set through textContent.
function add(parent, tag, text, className = "") {
  const child = parent.appendChild(document.createElement(tag));
  return Object.assign(child, { textContent: text, className });
}

function draw(parent, tag, attributes) {
  const shape = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  return shape;
}

const largest = (values) => values.reduce((a, b) => Math.max(a, b), 1);
const total = (queues) => queues.ground.map((held, period) => held + queues.air[period]);
const rounded = (value) => value.toLocaleString("en", { maximumFractionDigits: 2 });

// Draws each series as steps. Returns a function that moves the panel to a period.
function panel(parent, title, series, top, describe) {
  const box = add(parent, "div", "", "panel");
  add(box, "h3", title);
  const readout = add(box, "p", "", "small readout");
  add(box, "p", `scale: ${rounded(top)} flight${top === 1 ? "" : "s"}`, "small scale");
  const periods = Object.values(series)[0].length;
  const viewBox = `0 ${-1.02 * top} ${periods} ${1.02 * top}`;
  const chart = draw(box, "svg", { viewBox, preserveAspectRatio: "none", "aria-hidden": true });
  for (const [name, values] of Object.entries(series)) {
    const steps = values.map((value) => `V${-value}h1`).join("");
    const d = name === "capacity" ? `M0 ${-values[0]}${steps}` : `M0 0${steps}V0`;
    draw(chart, "path", { class: name, d });
  }
  const future = draw(chart, "rect", { class: "future", y: -2 * top, height: 2 * top, width: periods });
  const now = draw(chart, "line", { class: "now", y1: 0, y2: -top });
  return (period) => {
    readout.textContent = describe(period);
    future.setAttribute("x", period + 1);
    for (const end of ["x1", "x2"]) now.setAttribute(end, period + 1);
  };
}

function panels(root, data, path) {
  const [weather, policies] = [".weather", ".queues"].map((part) => root.querySelector(part));
  weather.replaceChildren();
  policies.replaceChildren();
  const { arrivals } = data;
  const { capacity } = path;
  const top = largest(path.queues.flatMap(total));
  return [
    panel(
      weather,
      "Capacity (line) and scheduled arrivals",
      { arrivals, capacity },
      largest([...arrivals, ...capacity]),
      (period) => `capacity ${capacity[period]}, scheduled ${arrivals[period]}`,
    ),
    ...path.queues.map((queues, index) => {
      const { ground, air, cost } = queues;
      const describe = (t) => `held ${ground[t]}, circling ${air[t]}\ncost so far ${rounded(cost[t])}`;
      return panel(policies, data.policies[index], { air: total(queues), ground }, top, describe);
    }),
  ];
}

function startStepper(root) {
  const data = JSON.parse(root.querySelector("script").textContent);
  const [choice, slider, play, clock] = ["select", "input", ".play", "output"].map((part) =>
    root.querySelector(part),
  );
  const horizon = data.arrivals.length - 1;
  let moves = [];
  let timer = null;

  function show(period) {
    slider.value = period; // the slider keeps it within the horizon
    const time = data.times[slider.valueAsNumber];
    clock.textContent = `${time ? `${time}, ` : ""}period ${slider.value} of ${horizon}`;
    for (const move of moves) move(slider.valueAsNumber);
  }
  function choose() {
    moves = panels(root, data, data.paths[choice.selectedIndex]);
    show(slider.valueAsNumber);
  }
  function pause() {
    clearInterval(timer);
    timer = null;
    play.textContent = "Play";
  }
  function toggle() {
    if (timer) return pause();
    if (slider.valueAsNumber === horizon) show(0);
    play.textContent = "Pause";
    timer = setInterval(() => {
      show(slider.valueAsNumber + 1);
      if (slider.valueAsNumber === horizon) pause();
    }, PLAY_STEP_MS);
  }

  for (const path of data.paths) add(choice, "option", path.name);
  const hasQueue = (path) => path.queues.flatMap(total).some(Boolean);
  choice.selectedIndex = Math.max(0, data.paths.findIndex(hasQueue));
  slider.max = horizon;
  slider.value = Math.floor(horizon / 2);
  slider.addEventListener("input", () => show(slider.valueAsNumber));
  choice.addEventListener("change", choose);
  play.addEventListener("click", toggle);
  for (const button of root.querySelectorAll("[data-step]")) {
    button.addEventListener("click", () => show(slider.valueAsNumber + Number(button.dataset.step)));
  }
  choose();
}

document.querySelectorAll(".stepper").forEach(startStepper);
