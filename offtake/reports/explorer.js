// Moves through the rows of the options table. All text is set as text, and never as markup.
(() => {
  const byId = (id) => document.getElementById(id);
  const regions = JSON.parse(byId("explorer-data").textContent);
  const [list, slider, plot] = ["explorer-region", "explorer-option", "explorer-plot"].map(byId);
  const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [760, 280, 70, 90, 24, 28];

  function add(parent, tag, attributes = {}, text = "") {
    const node = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    return node;
  }

  function ticks(low, high, least) {
    const power = 10 ** Math.floor(Math.log10((high - low) / 5));
    const step = Math.max(least, power * [1, 2, 5, 10].find((n) => 6 * n * power >= high - low));
    const found = [];
    for (let at = Math.ceil(low / step); at * step <= high; at++) found.push(at * step);
    return found;
  }

  function draw(region, stop) {
    const [pastYears, past] = region.past;
    const years = stop.forecast[0].map((_, at) => region.year + at);
    const [first, last] = [Math.min(...pastYears, region.year), years.at(-1)];
    // One scale for all of a region's options, so that moving the control moves only the forecast.
    const highs = region.stops.flatMap((each) => [...each.forecast[3], each.forecast[4][1]]);
    const top = 1.1 * Math.max(...highs, ...past, ...region.targets) || 1;
    const x = (year) => LEFT + ((WIDTH - LEFT - RIGHT) * (year - first)) / (last - first);
    const y = (n) => HEIGHT - BOTTOM - (HEIGHT - TOP - BOTTOM) * Math.min(n / top, 1);
    const points = (values) => values.map((n, at) => `${x(years[at])},${y(n)}`);
    const across = (n, kind) =>
      add(plot, "line", { x1: LEFT, x2: WIDTH - RIGHT, y1: y(n), y2: y(n), class: kind });

    plot.replaceChildren();
    add(plot, "text", { x: 0, y: 14 }, region.axis);
    for (const n of ticks(0, top, 0)) {
      across(n, "rule");
      add(plot, "text", { x: LEFT - 6, y: y(n) + 4, "text-anchor": "end" }, n.toLocaleString("en"));
    }
    for (const year of ticks(first, last, 1)) {
      add(plot, "text", { x: x(year), y: HEIGHT - 8, "text-anchor": "middle" }, year);
    }
    for (const [low, high] of [[0, 4], [1, 3]]) {
      const edge = [...points(stop.forecast[low]), ...points(stop.forecast[high]).reverse()];
      add(plot, "polygon", { points: edge.join(" ") });
    }
    add(plot, "polyline", { points: points(stop.forecast[2]).join(" ") });
    past.forEach((n, at) => add(plot, "circle", { cx: x(pastYears[at]), cy: y(n), r: 3 }));
    const levels = [...new Set(region.targets)].map((n) => [n, "target", "Target"]);
    for (const [n, kind, name] of [...levels, [region.limit, "limit", "Lower limit"]]) {
      if (kind === "limit" && !n) continue;
      across(n, kind);
      add(plot, "text", { x: WIDTH - RIGHT + 6, y: y(n) + 4 }, name);
    }
  }

  function show() {
    const region = regions[list.selectedIndex];
    const stop = region.stops[slider.valueAsNumber];
    slider.setAttribute("aria-valuetext", stop.label);
    byId("explorer-label").textContent = stop.label;
    const facts = byId("explorer-facts");
    facts.replaceChildren();
    region.headings.forEach((heading, at) => {
      const pair = add(facts, "div");
      add(pair, "dt", {}, heading);
      add(pair, "dd", {}, stop.cells[at]);
    });
    plot.setAttribute("aria-label", `The forecast under: ${stop.label}`);
    draw(region, stop);
  }

  function begin() {
    const stops = regions[list.selectedIndex].stops;
    slider.max = stops.length - 1;
    slider.value = stops.findIndex((each) => each.is_advised);
    show();
  }

  for (const region of regions) add(list, "option", {}, region.name);
  list.parentElement.hidden = regions.length < 2;
  list.addEventListener("change", begin);
  slider.addEventListener("input", show);
  begin();
  byId("explorer").hidden = false;
})();
