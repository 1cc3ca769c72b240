// The explorer's menus and readout: picks a slice and an output, and has them drawn.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("slices").textContent);
const decode = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const statuses = decode(data.status);
const OVERLOADED = data.statusNames.indexOf("line overloaded");
const labels = new Map(Object.entries(data.labels));
const menus = { output: byId("output"), across: byId("across"), upwards: byId("upwards") };
const HINT = "Point at the chart to read a scenario's values.";

/** The chosen slice. A plane is stored once, and turned here if its factors are swapped. */
function chosenSlice() {
  const names = [menus.across.value, menus.upwards.value].filter(Boolean);
  const slice = data.slices.find(
    ({ axes }) => axes.length === names.length && axes.every(({ name }) => names.includes(name)),
  );
  const turned = slice.axes[0].name !== names[0];
  const width = slice.axes[0].values.length;
  const size = width * (slice.axes[1]?.values.length ?? 1);
  const ofSlice = (all) => Array.from(all.subarray(slice.start, slice.start + size));
  const output = data.outputs[menus.output.selectedIndex];
  return {
    output,
    remarks: slice.remarks,
    axes: turned ? [...slice.axes].reverse() : slice.axes,
    cell: (column, row) => (turned ? column * width + row : row * width + column),
    values: ofSlice(new Float32Array(decode(output.values).buffer)).map((v) => v * output.unit),
    status: ofSlice(output.status ? decode(output.status) : statuses),
  };
}

function whyBlank({ output, status }, cell) {
  if (status[cell] > data.lastSolved) return data.statusNames[status[cell]];
  return output.name === "regret" ? "kept policy cannot be run" : "no value";
}

// An output with statuses of its own is the kept policy's, which is at best feasible.
function statusName({ output, status }, cell) {
  return output.status && status[cell] !== OVERLOADED ? "feasible" : data.statusNames[status[cell]];
}

function draw() {
  const slice = chosenSlice();
  const { axes, cell, output, status, values } = slice;
  const scales = axes.map((axis) => makeScale(axis.edges[0], axis.edges.at(-1), axis));
  const [xEdges, yEdges = [0, 1]] = axes.map((axis, index) => axis.edges.map(scales[index].place));
  const range = valueRange(values);

  fitToPage();
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${VIEW.width} ${VIEW.height}`);
  svg.setAttribute("aria-label", `${labels.get(output.name)} over ${axes.map(({ name }) => labels.get(name)).join(" and ")}`);
  let colourOf = () => "#fff";
  if (axes.length === 2) {
    if (range) colourOf = addColourBar(range, output, data);
    addTicksBeside(scales[1], axes[1].name, across(0), -1);
  } else if (range) {
    addLine(range, output, axes[0].values.map(scales[0].place), values);
  }
  const colourAt = (...at) => (Number.isNaN(values[cell(...at)]) ? null : colourOf(values[cell(...at)]));
  paintCells(xEdges, yEdges, colourAt, (...at) => status[cell(...at)] === OVERLOADED);
  add("path", { d: `M${across(0)} ${upwards(1)}V${upwards(0)}H${across(1)}`, fill: "none", stroke: INK });
  addTicksBelow(scales[0], axes[0].name);

  const causes = new Set(values.flatMap((value, at) => (Number.isNaN(value) ? whyBlank(slice, at) : [])));
  byId("key-base").hidden = !addBase(axes, scales);
  byId("key-blank").hidden = !causes.size;
  byId("key-blank").lastChild.textContent = [...causes].join(", or ");
  byId("key-overloaded").hidden = !status.includes(OVERLOADED);
  byId("remarks").textContent = slice.remarks;
  if (range?.constant !== undefined) {
    byId("remarks").append(` The value is ${format(range.constant)} throughout.`);
  }
  byId("readout").textContent = HINT;
  svg.onpointermove = svg.onpointerdown = (event) => {
    byId("readout").textContent = readout(slice, xEdges, yEdges, event);
  };
}

function readout(slice, xEdges, yEdges, { clientX, clientY }) {
  const box = canvas.getBoundingClientRect();
  const at = [
    xEdges.findIndex((edge) => edge > (clientX - box.left) / box.width) - 1,
    yEdges.findIndex((edge) => edge > (box.bottom - clientY) / box.height) - 1,
  ];
  if (at.some((index) => index < 0)) return HINT;
  const cell = slice.cell(...at);
  const value = slice.values[cell];
  const reading = Number.isNaN(value)
    ? whyBlank(slice, cell)
    : `${labels.get(slice.output.name)} = ${format(value)} (${statusName(slice, cell)})`;
  const place = slice.axes.map((axis, index) => `${labels.get(axis.name)} = ${format(axis.values[at[index]])}`);
  return `${place.join(", ")}: ${reading}`;
}

/** Picking for one axis the factor that the other has makes the two change places. */
function keepApart(menu, other) {
  if (menu.value === other.value) {
    const spare = data.factors.find((name) => name !== menu.value);
    other.value = menu.dataset.before || (other === menus.across ? spare : "");
  }
  for (const each of [menu, other]) each.dataset.before = each.value;
}

menus.output.append(...data.outputs.map(({ name }) => new Option(labels.get(name), name)));
menus.across.append(...data.factors.map((name) => new Option(labels.get(name), name)));
menus.upwards.append(...data.factors.map((name) => new Option(labels.get(name), name)));
menus.upwards.append(new Option("the output, as a line", ""));
menus.upwards.value = data.factors[1] ?? "";
for (const menu of [menus.across, menus.upwards]) menu.parentElement.hidden = data.factors.length < 2;
keepApart(menus.across, menus.upwards);
menus.across.addEventListener("change", () => keepApart(menus.across, menus.upwards));
menus.upwards.addEventListener("change", () => keepApart(menus.upwards, menus.across));
byId("explorer").addEventListener("change", draw);
addEventListener("resize", draw);
byId("explorer").hidden = false;
draw();
