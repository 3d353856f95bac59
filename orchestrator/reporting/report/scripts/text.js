// Numbers and elements. Users' text reaches the page only through textContent and a canvas's fillText.

function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), {textContent: text}, properties);
}

function embedded(parent) {
  const script = parent.querySelector(":scope > script");
  return script && JSON.parse(script.textContent);
}

function unpacked(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Float64Array(bytes.buffer);
}

function digits(value, precision) {
  if (Number.isSafeInteger(value)) return String(value);
  const rounded = Number(value.toPrecision(precision));
  return Math.abs(rounded) < 1e-3 || Math.abs(rounded) >= 10 ** Math.max(precision, 7)
    ? rounded.toExponential() : String(rounded);
}

// A column's number as people read it: in the unit shown, but without that unit.
function shown(column, number, precision = column.precision) {
  if (Number.isNaN(number)) return "–";
  return column.categories.length ? column.categories[number].text : digits(number * column.factor, precision);
}

function withUnit(column, number, precision) {
  return `${shown(column, number, precision)} ${Number.isNaN(number) ? "" : column.unit}`.trimEnd();
}

const label = (column) => (column.unit ? `${column.name} (${column.unit})` : column.name);
const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
const shellQuoted = (text) => `'${text.replaceAll("'", `'"'"'`)}'`;

// At most `most` entries, with the first and the last.
function evenly(rows, most) {
  if (rows.length <= most) return rows;
  return Array.from({length: most}, (_, i) => rows[Math.round(i * (rows.length - 1) / (most - 1))]);
}

function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], {type: "text/csv;charset=utf-8"}));
  element("a", "", {href, download: name}).click();
}
