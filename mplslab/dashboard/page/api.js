// Calls to the dashboard's server, with the token from the address that was opened.

const READ_PATIENCE_MS = 35_000;

/** Move the token out of the address bar, where a screenshot or a projector would show it. */
export function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token === null) return;
  sessionStorage.setItem("token", token.replace(/[^\w-]/g, ""));
  history.replaceState(null, "", location.pathname);
}

/** `kind` is an error kind of the API, "gone" if the lab does not answer, or "server" if the dashboard does not. */
export class Problem extends Error {
  constructor(kind, message) {
    super(message);
    this.kind = kind;
  }
}

export async function call(method, route, query = {}, body = undefined) {
  let response, answer;
  try {
    response = await fetch(`api/${route}?${new URLSearchParams(query)}`, {
      method,
      headers: { Authorization: `Bearer ${sessionStorage.getItem("token") ?? ""}` },
      body: body && JSON.stringify(body),
      signal: method === "GET" ? AbortSignal.timeout(READ_PATIENCE_MS) : null,
    });
    answer = await response.json();
  } catch (error) {
    if (error.name === "TimeoutError") throw new Problem("gone", "the lab is not answering");
    throw new Problem("server", "the dashboard has stopped; run `dashboard` again, and open its new address");
  }
  if (!response.ok) throw new Problem(answer.kind, answer.error);
  return answer;
}

export const get = (route, query) => call("GET", route, query);
