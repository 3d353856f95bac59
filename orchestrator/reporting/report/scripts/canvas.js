// Drawing results on a canvas. Plotly's own points take too long to draw again at each change of a limit.

const MARK = "#d6246e";
const DASHES = {solid: [], dash: [6, 4], dot: [2, 3], dashdot: [7, 3, 2, 3]};
const CORNERS = {
  square: [[-0.85, -0.85], [0.85, -0.85], [0.85, 0.85], [-0.85, 0.85]],
  diamond: [[0, -1.15], [1.15, 0], [0, 1.15], [-1.15, 0]],
  triangle: [[0, -1.1], [1.1, 0.9], [-1.1, 0.9]],
};
const STROKES = {cross: [[1, 1], [1, -1]], plus: [[1.2, 0], [0, 1.2]]};
const MANY = 1500;  // a series with more points is drawn as small squares
const CELL = 3;  // pixels, the side of that square

// Clears a canvas, sizes it in CSS pixels, and returns its context.
function blank(canvas, width, height) {
  const ratio = document.body.classList.contains("printing") ? 3 : devicePixelRatio;
  Object.assign(canvas, {width: Math.round(width * ratio), height: Math.round(height * ratio)});
  Object.assign(canvas.style, {width: `${width}px`, height: `${height}px`});
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  return pen;
}

// Converts between a column's numbers and the pixels from `start` to `end`.
function scale([low, high], log, start, end) {
  const [a, b] = log ? [Math.log(low), Math.log(high)] : [low, high];
  const slope = (end - start) / (b - a);
  return {
    pixel: log ? (value) => start + (Math.log(value) - a) * slope : (value) => start + (value - a) * slope,
    value: (pixel) => (log ? Math.exp : Number)(a + (pixel - start) / slope),
  };
}

function padded([low, high], log, share = 0.05) {
  if (!(low <= high)) return [1, 10];
  const room = log ? (high > low ? (high / low) ** share : 2) : share * (high - low || Math.abs(high) || 1);
  return log ? [low / room, high * room] : [low - room, high + room];
}

function drawMarker(pen, {colour, marker, size, hollow}, x, y) {
  const r = size / 2;
  pen.beginPath();
  if (marker in STROKES) {
    for (const [dx, dy] of STROKES[marker]) {
      pen.moveTo(x - dx * r, y - dy * r);
      pen.lineTo(x + dx * r, y + dy * r);
    }
  } else if (marker in CORNERS) {
    CORNERS[marker].forEach(([dx, dy]) => pen.lineTo(x + dx * r, y + dy * r));
    pen.closePath();
  } else pen.arc(x, y, r, 0, 2 * Math.PI);
  pen.fillStyle = pen.strokeStyle = colour;
  if (hollow || marker in STROKES) pen.stroke();
  else pen.fill();
}

// `xs` and `ys` are in pixels, and `rows` picks from them.
function drawSeries(pen, style, rows, xs, ys, width, height) {
  if (rows.length > MANY) return drawCloud(pen, style.colour, rows, xs, ys, width, height);
  pen.lineWidth = 1.3;
  if (style.line) {
    pen.beginPath();
    rows.forEach((row, i) => {
      if (i && style.steps) pen.lineTo(xs[row], ys[rows[i - 1]]);
      pen.lineTo(xs[row], ys[row]);
    });
    pen.strokeStyle = style.colour;
    pen.setLineDash(DASHES[style.line]);
    pen.stroke();
    pen.setLineDash([]);
  }
  for (const row of style.marker ? rows : []) if (xs[row] + ys[row]) drawMarker(pen, style, xs[row], ys[row]);
}

// Fills each cell of a fine grid that holds a point. Neighbouring cells are filled as one rectangle.
function drawCloud(pen, colour, rows, xs, ys, width, height) {
  const across = Math.ceil(width / CELL) + 1;
  const taken = new Uint8Array(across * Math.ceil(height / CELL));
  for (let i = 0; i < rows.length; i++) {
    const x = xs[rows[i]], y = ys[rows[i]];
    if (x >= 0 && x < width && y >= 0 && y < height) taken[(y / CELL | 0) * across + (x / CELL | 0)] = 1;
  }
  pen.fillStyle = colour;
  for (let start = taken.indexOf(1), end; start >= 0; start = taken.indexOf(1, end)) {
    end = taken.indexOf(0, start);  // the last cell of each line stays empty
    pen.fillRect(start % across * CELL, Math.floor(start / across) * CELL, (end - start) * CELL, CELL);
  }
}

function swatch({style, kind}) {
  const canvas = element("canvas");
  const pen = blank(canvas, 26, 14);
  if (kind === "points") {
    drawSeries(pen, {...style, marker: ""}, [0, 1], [0, 26], [7, 7], 26, 14);
    if (style.marker) drawMarker(pen, style, 13, 7);
  } else {
    Object.assign(pen, {fillStyle: style.colour, globalAlpha: kind === "band" ? 0.2 : 1});
    pen.fillRect(3, 2, 20, 10);
  }
  return canvas;
}

// Calls `hover(point)`, `click(point)`, `dragging(from, to)` and `dragged(from, to)`, with points in the canvas's pixels.
function followPointer(canvas, {hover, click, dragging, dragged}) {
  let from = null;
  const point = ({offsetX, offsetY}) => [offsetX, offsetY];
  const isDrag = (to) => Math.hypot(to[0] - from[0], to[1] - from[1]) > 7;
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    from = point(event);
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    showTip(event, from ? null : hover(point(event)));
    if (from && isDrag(point(event))) dragging(from, point(event));
  });
  canvas.addEventListener("pointerup", (event) => {
    if (from) isDrag(point(event)) ? dragged(from, point(event)) : click(point(event));
    from = null;
    showBox(canvas, null);
  });
  for (const name of ["pointercancel", "pointerleave"]) {
    canvas.addEventListener(name, (event) => {
      from = null;
      showBox(canvas, null);
      showTip(event, null);
    });
  }
}

// Shows the rectangle of a drag, from one corner to the other.
function showBox(canvas, corners) {
  canvas.parentElement.querySelector(".box")?.remove();
  if (!corners) return;
  const [[x0, y0], [x1, y1]] = corners;
  const box = canvas.parentElement.appendChild(element("div", "", {className: "box"}));
  const place = {left: Math.min(x0, x1), top: Math.min(y0, y1), width: Math.abs(x1 - x0), height: Math.abs(y1 - y0)};
  for (const [side, pixels] of Object.entries(place)) box.style[side] = `${pixels}px`;
}

function showTip({clientX, clientY}, design) {
  const tip = document.querySelector(".tip");
  tip.hidden = !design;
  if (!design) return;
  const {results, row} = design;
  const columns = results.withRoles("scored", "predicted", "variable").filter(({numbers}) => !Number.isNaN(numbers[row]));
  const lines = columns.slice(0, 24).map((column) => element(column.role === "scored" ? "b" : "span",
    `${column.name} = ${withUnit(column, column.numbers[row])}${column.role === "predicted" ? ", predicted" : ""}`));
  if (columns.length > lines.length) lines.push(element("span", `and ${columns.length - lines.length} more`));
  tip.replaceChildren(element("span", `evaluation ${results.ids[row]}, ${results.standing(row)}`), ...lines);
  const left = clientX + 14 + tip.offsetWidth < innerWidth ? clientX + 14 : clientX - 14 - tip.offsetWidth;
  tip.style.left = `${Math.max(left, 0)}px`;
  tip.style.top = `${Math.max(Math.min(clientY, innerHeight - tip.offsetHeight), 0)}px`;
}

// The left and right arrows walk along the best designs, and the up and down arrows through all that pass.
function followKeys(page, canvas, results, words) {
  Object.assign(canvas, {tabIndex: 0, role: "application", ariaLabel: `${words}. The arrow keys choose a design.`});
  canvas.addEventListener("keydown", (event) => {
    const step = {ArrowLeft: -1, ArrowRight: 1, ArrowUp: -1, ArrowDown: 1}[event.key];
    const rows = /Left|Right/.test(event.key) ? results.best : results.groups.passing;
    if (!step || !rows.length) return;
    event.preventDefault();
    page.choose(results, rows[Math.min(Math.max(rows.indexOf(results.chosen) + step, 0), rows.length - 1)]);
  });
}
