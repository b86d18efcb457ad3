// Talking to the service.

export const state = JSON.parse(document.getElementById("state").textContent);

/** Those of the parameters that have a value, escaped no more than is needed. */
export function queryOf(parameters) {
  const escape = (text) =>
    encodeURIComponent(text).replace(/%2C|%3A|%2F/g, decodeURIComponent).replaceAll("'", "%27");
  return Object.entries(parameters)
    .filter(([, value]) => (value ?? "") !== "")
    .map(([name, value]) => `${escape(name)}=${escape(value)}`)
    .join("&");
}

export function address(url, parameters) {
  return [url, queryOf(parameters)].filter(Boolean).join(url.includes("?") ? "&" : "?");
}

/** The URL of a path below another, whose query may hold the caller's key. */
export function below(url, path) {
  const [start, query] = url.split("?");
  return start + path + (query ? `?${query}` : "");
}

/** An error in the service's own words. One that `mayPass` is worth another try. */
function failure(message, mayPass, parameter) {
  return Object.assign(new Error(message), { mayPass, parameter });
}

/** The response, as soon as its headers say that it is a good one. */
export async function request(url) {
  const response = await fetch(url).catch(() => {
    throw failure("The service cannot be reached.", true);
  });
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({}));
  throw failure(detail ?? `The service answered ${response.status}.`, response.status >= 500);
}

/** The JSON answer. */
export async function ask(url) {
  const answer = await (await request(url)).json().catch(() => {
    throw failure("The service's answer cannot be read.", true);
  });
  if (answer.refusal) throw failure(answer.refusal, false, answer.parameter);
  return answer;
}

/** Why a picture did not load, which an image element does not tell. */
export function failureOf(url) {
  return request(url).then(() => failure("A picture could not be loaded.", true), (error) => error);
}
