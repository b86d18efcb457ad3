// A slice is the API's `datetime` and `subset`, which hold the chosen value of each dimension.
// Here a value is a text, an interval is `first/last`, and dimensions have lower-case names.

const END = String.raw`\s*("(?:[^"]|"")*"|[^"():]+)\s*`;
const TERM = new RegExp(String.raw`([^\s(),"][^(),"]*)\(${END}(?::${END})?\)`, "g");

const quoted = (text) => `"${text.replaceAll('"', '""')}"`;
const unquoted = (end) =>
  end.startsWith('"') ? end.slice(1, -1).replaceAll('""', '"') : end.trim().replace(/^\*$/, "..");

function termsOf({ subset }) {
  return [...(subset ?? "").matchAll(TERM)].map(([text, name, ...ends]) => ({
    text,
    name: name.trim().toLowerCase(),
    value: ends.filter(Boolean).map(unquoted).join("/"),
  }));
}

export function valuesOf(slice) {
  const values = new Map(termsOf(slice).map(({ name, value }) => [name, value]));
  return slice.datetime ? values.set("time", slice.datetime) : values;
}

/** The slice with only the dimensions whose names pass the test. */
export function narrowed(slice, test) {
  const terms = termsOf(slice).filter(({ name }) => test(name));
  const subset = terms.map(({ text }) => text).join(",");
  return { datetime: test("time") ? slice.datetime : null, subset };
}

/** The slice with another value of one dimension. A blank one is its default. */
export function withValue(slice, { name, kind }, value) {
  const rest = narrowed(slice, (each) => each !== name.toLowerCase());
  if (!value) return rest;
  if (name === "time" && kind === "time") return { ...rest, datetime: value };
  const ends = endsOf(kind, value).map((end) => (kind === "number" ? end : quoted(end)));
  return { ...rest, subset: [rest.subset, `${name}(${ends.join(":")})`].filter(Boolean).join(",") };
}

export function endsOf(kind, value) {
  return kind === "text" ? [value] : value.split("/");
}

/** A value for people to read. Times that are all at midnight are dates. */
export function inWords(kind, value) {
  const ends = endsOf(kind, value);
  const isDays = kind === "time" && ends.every((end) => end.endsWith("T00:00:00Z"));
  return ends.map((end) => (isDays ? end.split("T")[0] : end)).join(" to ");
}
