// Talking to the service, and telling the user what it said.

export const state = JSON.parse(document.getElementById("state").textContent);

/** The URL with those of the parameters that have a value, escaped no more than is needed. */
export function address(url, parameters) {
  const escape = (text) =>
    encodeURIComponent(text).replace(/%2C|%3A|%2F/g, decodeURIComponent).replaceAll("'", "%27");
  const pairs = Object.entries(parameters)
    .filter(([, value]) => (value ?? "") !== "")
    .map(([name, value]) => `${escape(name)}=${escape(value)}`);
  return url + (url.includes("?") ? "&" : "?") + pairs.join("&");
}

/** The URL of a path below another, whose query may hold the caller's key. */
export function below(url, path) {
  const [start, query] = url.split("?");
  return start + path + (query ? `?${query}` : "");
}

/** The JSON answer. A refusal throws an error with the service's own message. */
export async function ask(url) {
  const response = await fetch(url).catch(() => {
    throw new Error("The service cannot be reached.");
  });
  const answer = await response.json().catch(() => ({}));
  if (response.ok && !answer.refusal) return answer;
  throw new Error(answer.refusal ?? answer.detail ?? `The service answered ${response.status}.`);
}

/** Why a picture did not load, which an image element does not tell. */
export function failureOf(url) {
  return ask(url).then(() => "The picture could not be loaded.", (error) => error.message);
}

/** Shows the message, or without one takes the last away. */
export function tell(message = "") {
  Object.assign(document.getElementById("message"), { textContent: message, hidden: !message });
}

/** Map libraries take an attribution as HTML. */
export function asHtml(text) {
  return Object.assign(document.createElement("span"), { textContent: text }).innerHTML;
}
