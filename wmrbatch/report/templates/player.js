"use strict";
// Playback: moves the robot or linkage over the map, and a cursor over each time plot.

function element(parent, tag, attributes) {
  const made = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return parent.appendChild(made);
}

// The overlay's own coordinates run from 0 to 1000, so that no digits are lost far from the origin.
function overlay(svg) {
  const [x0, x1, y0, y1] = JSON.parse(svg.dataset.limits);
  svg.setAttribute("viewBox", "0 0 1000 1000");
  const clamp = (value) => Math.max(-1e5, Math.min(1e5, value));
  const at = ([x, y]) => [clamp((1000 * (x - x0)) / (x1 - x0)), clamp((1000 * (y1 - y)) / (y1 - y0))];
  return { svg, at };
}

function drawLine(map, places, attributes, tag = "polyline") {
  if (places.flat().includes(null)) return; // the rollout has blown up
  const points = places.map((place) => map.at(place).join(",")).join(" ");
  element(map.svg, tag, { points, fill: "none", ...attributes });
}

function drawDot(map, place, colour, width) {
  drawLine(map, [place, place], { stroke: colour, "stroke-width": width });
}

function drawTrack(map, data, track, row) {
  const place = track.places[row];
  const isTrue = track.role === "true";
  if (!track.theta) return drawDot(map, place, track.colour, isTrue ? 11 : 7);
  if (place.includes(null)) return;
  const cos = data.size * Math.cos(track.theta[row]);
  const sin = data.size * Math.sin(track.theta[row]);
  const posed = (outline) =>
    outline.map(([x, y]) => [place[0] + cos * x - sin * y, place[1] + sin * x + cos * y]);
  const look = { stroke: track.colour, "stroke-width": 1.5, class: track.role };
  if (track.role === "reference") look["stroke-dasharray"] = "4 3";
  if (isTrue) Object.assign(look, { fill: track.colour, "fill-opacity": 0.55 });
  drawLine(map, posed(data.body), look, "polygon");
  if (isTrue) data.wheels.forEach((wheel) => drawLine(map, posed(wheel), { fill: "#1c2127" }, "polygon"));
}

function rowAt(rollout, time) {
  const last = rollout.t.length - 1;
  const share = (time - rollout.t[0]) / (rollout.t[last] - rollout.t[0]);
  return Math.max(0, Math.min(last, Math.round(share * last) || 0));
}

function drawRollout(map, data, rollout, time, isChosen) {
  const row = rowAt(rollout, time);
  for (const chain of rollout.links) {
    const joints = chain.map((joint) => joint[row]);
    drawLine(map, joints, { stroke: rollout.colour, "stroke-width": 5, "stroke-opacity": 0.75 });
    joints.forEach((joint) => drawDot(map, joint, "#1c2127", 8));
  }
  const tracks = rollout.tracks.filter((track) => isChosen || track.role === "true");
  tracks.reverse().forEach((track) => drawTrack(map, data, track, row));
}

function readout(rollout, time) {
  const show = (name, value, unit) =>
    `${name} ${(value === null ? "–" : Math.abs(value) < 1e7 ? value.toFixed(3) : value.toExponential(0)).padStart(6)} ${unit}`;
  const row = rowAt(rollout, time);
  const track = rollout.tracks.find((each) => each.role === "true") ?? rollout.tracks[0];
  const [x, y] = track.places[row];
  const parts = [show("t", rollout.t[row], "s"), show("x", x, "m"), show("y", y, "m")];
  if (track.theta) parts.push(show("θ", track.theta[row], "rad"));
  return parts.join("   ");
}

function startPlayer(section) {
  const find = (selector) => section.querySelector(`.player ${selector}`);
  const [button, slider, choice, speed] = ["button", "input", ".rollout", ".speed"].map(find);
  const data = JSON.parse(find("script").textContent);
  const maps = [...section.querySelectorAll("svg.scene")].map(overlay);
  const clocks = [...section.querySelectorAll("svg.time")].map(overlay);
  const end = Math.max(...data.rollouts.map((rollout) => rollout.t.at(-1)));
  let time = 0;
  let request = null;

  function draw() {
    const chosen = data.rollouts[choice.selectedIndex];
    const others = data.together ? data.rollouts.filter((rollout) => rollout !== chosen) : [];
    for (const map of maps) {
      map.svg.replaceChildren();
      others.forEach((rollout) => drawRollout(map, data, rollout, time, false));
      drawRollout(map, data, chosen, time, true);
    }
    for (const clock of clocks) {
      const [x] = clock.at([time, 0]);
      clock.svg.replaceChildren();
      if (time > 0) element(clock.svg, "line", { x1: x, x2: x, y1: 0, y2: 1000, stroke: "#1c2127" });
    }
    find("output").textContent = readout(chosen, time);
  }

  function pause() {
    cancelAnimationFrame(request);
    request = null;
    button.textContent = "Play";
  }

  function play() {
    let before = null;
    const advance = (now) => {
      time = Math.min(end, time + ((now - (before ?? now)) / 1000) * speed.value);
      before = now;
      slider.value = (time / end) * slider.max;
      draw();
      if (time < end) request = requestAnimationFrame(advance);
      else pause();
    };
    if (time >= end) time = 0;
    button.textContent = "Pause";
    request = requestAnimationFrame(advance);
  }

  data.rollouts.forEach((rollout) => choice.add(new Option(rollout.label)));
  choice.selectedIndex = data.focus;
  choice.hidden = data.rollouts.length < 2;
  choice.addEventListener("change", draw);
  button.addEventListener("click", () => (request === null ? play() : pause()));
  slider.addEventListener("input", () => {
    time = (slider.value / slider.max) * end;
    draw();
  });
  draw();
}

document.querySelectorAll("section.played").forEach(startPlayer);
