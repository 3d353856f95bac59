// The charts. Each panel is a plot of its own, so that CSS can put as many side by side as there is room for.

function addChart(page, figure, results) {
  const chart = embedded(figure);
  const view = {zooms: new Map(), logs: new Map(), onFront: false, views: []};  // the maps are by column
  chart.panels.forEach((panel, number) => {
    const holder = figure.querySelector(".panels").appendChild(element("div", "", {className: "panel"}));
    holder.style.height = `${figure.dataset.height}px`;
    const plot = holder.appendChild(element("div", "", {className: "plot"}));
    const draw = panel.groups.length
      ? groupsPanel(page, figure, holder, plot, panel, view, number ? null : results)
      : plainPanel(page, plot, panel, results, chart.designs && (() => designsPanels(figure, chart, results)?.[number]));
    const hasIds = panel.traces.some((trace) => trace.customdata);
    const follows = {choice: panel.groups.length || chart.designs, limits: hasIds || panel.progress.length};
    view.views.push(page.add(holder, draw, follows));
  });
  const legend = figure.querySelector(".legend");
  page.add(legend, () => legend.replaceChildren(...chart.legend.flatMap((entry) => {
    const count = entry.group && page.results(entry.group.run).groups[entry.group.name].length;
    const item = element("li", count ? `${entry.name} (${count.toLocaleString("en")})` : entry.name);
    item.prepend(swatch(entry));
    return count === 0 ? [] : [item];
  })), {limits: true, always: true});
  if (figure.querySelector(".tools")) addTools(page, figure.querySelector(".tools"), chart, view);
}

function addTools(page, tools, chart, view) {
  const axes = new Map(chart.panels.flatMap((panel) => ["x", "y"].map((side) => [panel[side].column, [panel, side]])));
  for (const [name, [panel, side]] of axes) {
    if (!name || panel.layout[`${side}axis`].ticktext) continue;
    const box = element("input", "", {type: "checkbox", checked: panel[side].log});
    box.disabled = !(wholeExtent(page, panel, side)[1] > 0);
    box.addEventListener("change", () => view.logs.set(name, box.checked));
    const holder = element("label", `log ${name}`);
    holder.prepend(box);
    tools.querySelector(".logs").append(holder);
  }
  const onFront = tools.querySelector("[name=front]");
  onFront.addEventListener("change", () => {
    view.onFront = onFront.checked;
    view.zooms.clear();
  });
  view.reset = () => {
    view.onFront = onFront.checked = false;
    view.zooms.clear();
    page.redraw(view.views);
  };
  tools.querySelector(".reset").addEventListener("click", view.reset);
  tools.addEventListener("change", () => page.redraw(view.views));
}

function joined(extents) {
  return [Math.min(...extents.map(([low]) => low)), Math.max(...extents.map(([, high]) => high))];
}

// The range of all results, whatever the limits, so that the axes stay still while a limit moves.
function wholeExtent(page, panel, side, positive = false) {
  const sources = new Map(panel.groups.map((group) => [`${group.run} ${group[side]}`, group]));
  return joined([...sources.values()].map((group) => {
    const column = page.results(group.run).columns.get(group[side]);
    if (positive) return column.positiveExtent ??= extent(column.numbers.filter((value) => value > 0));
    return column.extent ??= extent(column.numbers);
  }));
}

function frontExtent(page, panel, side) {
  return joined(panel.groups.filter(({name}) => ["front", "robust", "nearest"].includes(name)).map((group) => {
    const results = page.results(group.run);
    return extent(results.columns.get(group[side]).numbers, results.groups[group.name]);
  }));
}

// The ends of an axis in its column's numbers. A zoom is kept in those too, so it outlasts a change of scale.
function axisView(page, panel, side, view) {
  const axis = panel[side];
  const log = view.logs.get(axis.column) ?? axis.log;
  const whole = wholeExtent(page, panel, side, log);
  let ends = view.zooms.get(axis.column);
  if (!ends && (view.onFront || axis.ends) && axis.column) {
    const [low, high] = frontExtent(page, panel, side);
    const front = low <= high ? padded([log && low <= 0 ? whole[0] : low, high], log) : null;
    const given = axis.ends?.map((end) => end / axis.factor);
    // Limits can bring designs onto the front that lie beyond the given ends.
    const fits = !front || (!view.onFront && low >= given[0] && high <= given[1]);
    ends = fits ? given : view.onFront ? front : joined([front, given]);
  }
  ends ??= padded(whole, log);
  if (log && !(ends[0] > 0)) ends = ends[1] > whole[0] ? [padded(whole, log)[0], ends[1]] : padded(whole, log);
  return {ends, log};
}

// Room for the numbers of the vertical axis. The canvas must know it, so plotly may not choose it.
function leftMargin(layout, [low, high]) {
  const size = Math.max(Math.abs(low), Math.abs(high));
  const letters = layout.yaxis.ticktext?.reduce((most, text) => Math.max(most, Math.min(text.length, 18)), 0)
    ?? Math.ceil(Math.log10(size / (high - low))) + (size >= 1e4 || size < 1e-3 ? 8 : size < 0.1 ? 5 : 3);
  return 34 + 6.5 * letters;
}

// A panel of groups of results. Plotly draws the axes, and a canvas over them the points. Returns its `draw`.
function groupsPanel(page, figure, holder, plot, panel, view, keyResults) {
  const canvas = holder.appendChild(element("canvas"));
  const isComparison = !figure.closest("article").dataset.run;
  let scales, drawn = [], frame, lastLayout;
  const pixels = new Map();  // of every row, for as long as the axes stay

  function draw() {
    const [width, height] = [holder.clientWidth, holder.clientHeight];
    const layout = {...structuredClone(panel.layout), width, height};
    const [x, y] = ["x", "y"].map((side) => {
      const {ends, log} = axisView(page, panel, side, view);
      const range = ends.map((end) => (log ? Math.log10 : Number)(end * panel[side].factor));
      const exponentformat = log ? "e" : "power";
      Object.assign(layout[`${side}axis`], {type: log ? "log" : "linear", range, exponentformat, automargin: false});
      return {ends, log};
    });
    layout.margin.l = leftMargin(layout, y.ends.map((end) => end * panel.y.factor));
    const {l, r, t, b} = layout.margin;
    const text = JSON.stringify(layout);
    if (text !== lastLayout) {
      Plotly.react(plot, [], layout, {...CONFIG, responsive: false, staticPlot: true});
      pixels.clear();
    }
    lastLayout = text;
    frame = [l, t, width - l - r, height - t - b];
    scales = [scale(x.ends, x.log, l, width - r), scale(y.ends, y.log, height - b, t)];

    const pen = blank(canvas, width, height);
    pen.rect(...frame);
    pen.clip();
    shadeLimits(pen);
    drawn = panel.groups.map((group) => {
      const results = page.results(group.run);
      const rows = results.groups[group.name];
      const [xs, ys] = [group.x, group.y].map((name, side) => {
        const key = `${group.run} ${side} ${name}`;
        if (!pixels.has(key)) pixels.set(key, new Float32Array(results.columns.get(name).numbers.map(scales[side].pixel)));
        return pixels.get(key);
      });
      drawSeries(pen, group.style, rows, xs, ys, width, height);
      return {results, rows, xs, ys};
    });
    pen.lineWidth = 2;
    for (const {results: {chosen}, rows, xs, ys} of isComparison ? [] : drawn) {
      const ring = {colour: MARK, marker: "circle", size: 17, hollow: true};
      if (rows.includes(chosen)) drawMarker(pen, ring, xs[chosen], ys[chosen]);
    }
  }

  function shadeLimits(pen) {
    pen.fillStyle = "rgba(91, 104, 119, 0.1)";
    [panel.x, panel.y].forEach(({column}, side) => {
      const limit = page.limits.entries.get(column);
      for (const [value, beyond] of limit ? [[limit.low, -1], [limit.high, 1]] : []) {
        const at = scales[side].pixel(value);
        if (Number.isFinite(at)) pen.fillRect(...(side ? [0, at, 1e4, -beyond * 1e6] : [at, 0, beyond * 1e6, 1e4]));
      }
    });
  }

  // The design nearest to a pixel. If several are about equally near, the one drawn on top wins.
  function nearest([x, y]) {
    let [found, least] = [null, 14 ** 2];
    for (const {results, rows, xs, ys} of drawn) {
      if (found) least += 9;
      for (const row of rows) {
        const distance = (xs[row] - x) ** 2 + (ys[row] - y) ** 2;
        if (distance < least) [found, least] = [{results, row}, distance];
      }
    }
    return found;
  }

  // A box that is thin one way leaves that axis alone.
  const spans = (from, to) => [0, 1].filter((side) => Math.abs(to[side] - from[side]) > 12);
  followPointer(canvas, {
    hover: nearest,
    click(point) {
      const design = nearest(point);
      if (design) page.choose(design.results, design.row, isComparison);
    },
    dragging(from, to) {
      const corner = (point, end) => point.map((value, side) =>
        (spans(from, to).includes(side) ? value : frame[side] + end * frame[side + 2]));
      showBox(canvas, [corner(from, 0), corner(to, 1)]);
    },
    dragged(from, to) {
      const zooms = figure.querySelector("[value=zoom]")?.checked;
      for (const side of spans(from, to)) {
        const {column} = [panel.x, panel.y][side];
        const ends = [from, to].map((point) => scales[side].value(point[side])).sort((a, b) => a - b);
        if (zooms) view.zooms.set(column, ends);
        else if (column) page.limits.brush(column, ends);
      }
      if (zooms) page.redraw(view.views);
      else page.limitsChanged();
    },
  });
  canvas.addEventListener("dblclick", () => view.reset?.());
  if (keyResults) followKeys(page, canvas, keyResults, figure.closest("section").querySelector("h2").textContent);
  return draw;
}

// A panel that plotly draws alone. `ofDesign` gives its points, if it follows the chosen design. Returns its `draw`.
function plainPanel(page, plot, panel, results, ofDesign) {
  let isNew = true;
  return () => {
    const {clientWidth: width, clientHeight: height} = plot.parentElement;
    // On a touch screen, a drag is left to scroll the page.
    const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
    const layout = {...structuredClone(panel.layout), width, height, dragmode, uirevision: ofDesign ? results.chosen + 1 : 1};
    let traces = panel.traces.map((trace) => {
      if (!trace.customdata) return {...trace};
      return {...trace, y: trace.y.map((y, i) => (results.passes[results.rowOf.get(trace.customdata[i])] ? y : null))};
    });
    if (ofDesign) {
      const design = ofDesign();
      traces = design ? traces.map((trace, i) => ({...trace, ...design.traces[i]})) : [];
      layout.yaxis.range = design?.range?.slice();
    }
    const limited = panel.progress.filter(({run}) => page.results(run).isLimited);
    if (limited.length) traces = traces.map((trace) => ({...trace, opacity: 0.3}));
    traces.push(...limited.map((progress) => limitedProgress(page.results(progress.run), progress)));
    Plotly.react(plot, traces, layout, {...CONFIG, responsive: false, displayModeBar: false});
    if (isNew && results) {
      plot.on("plotly_click", ({points: [{customdata: id}]}) => {
        if (results.rowOf.has(id)) page.choose(results, results.rowOf.get(id));
      });
    }
    isNew = false;
  };
}

function limitedProgress(results, progress) {
  const {reference, factor, colour, end} = progress;
  const spent = progress.unpacked ??= unpacked(progress.spent);
  const rows = results.groups.passing.filter((row) => results.feasible[row]);
  const [f] = results.f;
  let least = Infinity;
  const records = () => rows.filter((row) => f[row] < least && (least = f[row], true)).map((row) => [row, f[row]]);
  const steps = evenly(reference.length ? hypervolumes(results.f, rows, reference) : records(), 1000);
  const [x, y] = [steps.map(([row]) => spent[row]), steps.map(([, value]) => value * factor)];
  return {
    x: [...x, end],
    y: [...y, y.at(-1) ?? (reference.length ? 0 : null)],
    mode: "lines",
    line: {color: colour, width: 2.5, shape: "hv"},
    hovertemplate: "%{x}, %{y:.3~g}<br>within the limits<extra></extra>",
  };
}

// The points of the chosen design's panels. For slices, the design with the nearest objectives stands in if need be.
function designsPanels(figure, {designs}, results) {
  const {chosen, ids, f} = results;
  let id = ids[chosen];
  if (!(id in designs) && figure.dataset.name === "slices" && chosen >= 0) {
    const rows = Object.keys(designs).map((each) => results.rowOf.get(Number(each)));
    const spans = f.map((values) => extent(values, rows)).map(([low, high]) => high - low || 1);
    const distance = (row) => f.reduce((sum, values, j) => sum + ((values[row] - values[chosen]) / spans[j]) ** 2, 0);
    id = ids[rows.reduce((best, row) => (distance(row) < distance(best) ? row : best))];
  }
  const section = figure.closest("section");
  const standIn = id === ids[chosen] ? "" : `, in place of ${ids[chosen]}`;
  section.querySelector(".owner").textContent = chosen < 0 ? "no design" : `evaluation ${id}${standIn}`;
  const absent = section.querySelector(".absent");
  if (absent) {
    absent.hidden = chosen < 0 || id in designs;
    absent.querySelector("code").textContent = `orchestrate plot ${results.path} --kind curve --at ${id} -o curve.pdf`;
  }
  return designs[id];
}
