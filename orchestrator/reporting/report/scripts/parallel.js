// Parallel coordinates. The axes lie across the page, one below the other, so that any number of them fits any width.

function addParallel(page, figure, results) {
  const [ROW, TOP, SIDE, MOST_AXES] = [46, 26, 10, 40];
  const columns = results.withRoles("scored", "variable").filter(({varies}) => varies).slice(0, MOST_AXES);
  const holder = figure.appendChild(element("div", "", {className: "panel"}));
  const canvas = holder.appendChild(element("canvas"));
  const height = TOP + ROW * (columns.length - 1) + 22;
  holder.style.height = `${height}px`;
  const axisAt = (y) => Math.min(Math.max(Math.round((y - TOP) / ROW), 0), columns.length - 1);
  const ranges = columns.map((column) => {
    if (column.categories.length) return {ends: [0, column.categories.length - 1], log: false};
    const values = column.numbers.subarray(0, results.count || results.size);
    const [low, high] = extent(values);
    const middle = Float64Array.from(evenly(values, 999)).sort()[Math.min(values.length, 999) >> 1];
    return {ends: [low, high], log: low > 0 && (column.log || (high > 100 * low && middle < 0.05 * high))};
  });
  let scales = [], lines = [];

  function drawLines(pen, rows, colour, width) {
    Object.assign(pen, {strokeStyle: colour, lineWidth: width});
    for (const row of rows) {
      pen.beginPath();
      let isBroken = true;  // by a missing value
      columns.forEach(({numbers}, k) => {
        const x = scales[k].pixel(numbers[row]);
        if (!Number.isNaN(x)) pen[isBroken ? "moveTo" : "lineTo"](x, TOP + k * ROW);
        isBroken = Number.isNaN(x);
      });
      pen.stroke();
    }
  }

  function drawAxis(pen, column, k, width) {
    const y = TOP + k * ROW;
    const write = (text, x, dy, align, font) => {
      Object.assign(pen, {font: `${font} system-ui, sans-serif`, textAlign: align, strokeStyle: "white", lineWidth: 3});
      pen.strokeText(text, x, y + dy, width - 2 * SIDE);
      pen.fillText(text, x, y + dy, width - 2 * SIDE);
    };
    const limit = page.limits.active.find(({name}) => name === column.name);
    const allowed = !limit ? [] : !limit.refused ? [[limit.low, limit.high]]
      : column.categories.flatMap(({text}, code) => (limit.refused.has(text) ? [] : [[code - 0.2, code + 0.2]]));
    pen.fillStyle = "rgba(224, 138, 46, 0.55)";
    for (const ends of allowed) {
      const [left, right] = ends.map((end) => Math.min(Math.max(scales[k].pixel(end) || 0, 0), width));
      pen.fillRect(left, y - 4, right - left, 8);
    }
    pen.fillStyle = "#1d2733";
    pen.fillRect(SIDE, y - 0.5, width - 2 * SIDE, 1);
    write(label(column) + (ranges[k].log ? ", log scale" : ""), SIDE, -8, "left", "600 12px");
    const ticks = column.categories.length ? evenly([...column.categories.keys()], Math.floor(width / 90)) : ranges[k].ends;
    ticks.filter(Number.isFinite).forEach((tick, i) => write(shown(column, tick).slice(0, 18), scales[k].pixel(tick), 14,
      i === 0 ? "left" : i === ticks.length - 1 ? "right" : "center", "11px"));
  }

  page.add(holder, () => {
    const width = holder.clientWidth;
    const pen = blank(canvas, width, height);
    scales = ranges.map(({ends, log}) => scale(ends[0] < ends[1] ? ends : padded(ends, log), log, SIDE, width - SIDE));
    const [others, best] = [evenly(results.groups.passing, 100), evenly(results.best, 150)];
    lines = [...best, ...others];
    drawLines(pen, others, "rgba(163, 174, 187, 0.35)", 1);
    drawLines(pen, best, "rgba(18, 71, 143, 0.55)", 1);
    if (results.chosen >= 0) drawLines(pen, [results.chosen], MARK, 3);
    columns.forEach((column, k) => drawAxis(pen, column, k, width));
  }, {choice: true});

  function nearest([x, y]) {
    const place = Math.min(Math.max((y - TOP) / ROW, 0), columns.length - 1);
    const [above, below] = [Math.floor(place), Math.ceil(place)];
    const at = (k, row) => scales[k].pixel(columns[k].numbers[row]);
    let [found, least] = [null, 10];
    for (const row of lines) {
      const distance = Math.abs(at(above, row) + (place - above) * (at(below, row) - at(above, row)) - x);
      if (distance < least) [found, least] = [{results, row}, distance];
    }
    return found;
  }

  if (!columns.length) return;
  followPointer(canvas, {
    hover: nearest,
    click(point) {
      const design = nearest(point);
      if (design) page.choose(results, design.row);
    },
    dragging([x0, y], [x1]) {
      showBox(canvas, [[x0, TOP + axisAt(y) * ROW - 8], [x1, TOP + axisAt(y) * ROW + 8]]);
    },
    dragged([x0, y], [x1]) {
      if (Math.abs(x1 - x0) < 7) return;
      page.limits.brush(columns[axisAt(y)].name, [x0, x1].map(scales[axisAt(y)].value));
      page.limitsChanged();
    },
  });
  followKeys(page, canvas, results, "Parallel coordinates");
}
