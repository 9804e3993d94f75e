// Draws the small charts, and reports a click or a drag. Every name is set as text, never as HTML.

export default function ({ data, parentElement, setTriggerValue }) {
  const grid = parentElement.querySelector(".grid");
  grid.report = (chart, choice) => setTriggerValue("picked", { column: chart.column, ...choice });
  const counts = JSON.stringify(data);
  if (counts === grid.counts) return; // Streamlit also calls when nothing has changed, perhaps during a drag
  grid.counts = counts;
  const focused = parentElement.activeElement?.dataset.place;
  grid.replaceChildren(...data.map((chart) => tile(chart, (choice) => grid.report(chart, choice))));
  if (focused) {
    const successor = [...grid.querySelectorAll("button")].find((button) => button.dataset.place === focused);
    successor?.focus({ preventScroll: true });
  }
}

function element(tag, className, text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

function tile(chart, report) {
  const section = element("section", chart.filter ? "tile filtered" : "tile");
  section.setAttribute("aria-label", chart.title);
  const header = element("header", "");
  header.title = chart.meaning;
  header.append(element("b", "", chart.title), element("span", "quiet", chart.unit));
  const footer = element("footer", "");
  footer.append(element("span", "quiet", chart.among));
  if (chart.filter) {
    const clear = element("button", "clear", `${chart.filter} ✕`);
    clear.setAttribute("aria-label", `Remove the filter on ${chart.title}`);
    clear.onclick = () => report({});
    footer.append(clear);
  }
  section.append(header, ...(chart.ticks ? histogram(chart, report) : [levels(chart, report)]), footer);
  return section;
}

// A grey bar of the subjects who are available, filled as far as they are selected.
function bar(counts, tallest, dimension) {
  const whole = element("span", "available");
  const part = element("span", "selected");
  whole.style[dimension] = counts.available ? `max(1px, ${(100 * counts.available) / tallest}%)` : 0;
  part.style[dimension] = `${(100 * counts.selected) / (counts.available || 1)}%`;
  whole.append(part);
  return whole;
}

function levels(chart, report) {
  const list = element("div", "levels");
  const tallest = Math.max(...chart.bars.map((counts) => counts.available));
  chart.bars.forEach((counts, index) => {
    const row = element("button", "level");
    const track = element("span", "track");
    track.append(bar(counts, tallest, "width"));
    row.append(element("span", "name", counts.label), track, element("span", "share", counts.share));
    row.title = counts.tip;
    row.dataset.place = `${chart.column} ${index}`;
    row.setAttribute("aria-pressed", counts.kept);
    row.onclick = () => report({ level: index });
    list.append(row);
  });
  return list;
}

function histogram(chart, report) {
  const plot = element("div", "histogram");
  const tallest = Math.max(...chart.bars.map((counts) => counts.available));
  const slots = chart.bars.map((counts) => {
    const slot = element("span", "slot");
    slot.title = counts.tip;
    slot.append(bar(counts, tallest, "height"));
    return slot;
  });
  plot.append(...slots);

  let anchor = null; // the bar on which the drag began
  function span(event) {
    const box = plot.getBoundingClientRect();
    const under = Math.floor(((event.clientX - box.left) / box.width) * slots.length);
    const index = Math.min(Math.max(under, 0), slots.length - 1);
    anchor ??= index;
    return { first: Math.min(anchor, index), last: Math.max(anchor, index) };
  }
  function shade({ first, last }) {
    slots.forEach((slot, index) => slot.classList.toggle("dragged", first <= index && index <= last));
  }
  plot.onpointerdown = (event) => {
    if (event.button !== 0) return;
    plot.setPointerCapture(event.pointerId);
    shade(span(event));
  };
  plot.onpointermove = (event) => {
    if (anchor !== null) shade(span(event));
  };
  plot.onpointerup = (event) => {
    if (anchor !== null) report(span(event));
  };
  plot.onlostpointercapture = () => {
    anchor = null;
    shade({});
  };

  const axis = element("div", "axis");
  for (const { edge, label } of chart.ticks) {
    const tick = element("span", "tick", label);
    tick.style.left = `${(100 * edge) / slots.length}%`;
    axis.append(tick);
  }
  return [plot, axis];
}
