// Calls to the server. The token goes in a header, and is kept for this tab alone.

const TOKEN = "codedcast-token";
const PATIENCE_SECONDS = 10;

let token = remembered(() => sessionStorage.getItem(TOKEN));

/** `status` is 0 if there was no answer. */
export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export function setToken(text) {
  token = text;
  remembered(() => sessionStorage.setItem(TOKEN, text));
}

export function hasToken() {
  return Boolean(token);
}

/** GET, or POST if there is a body. */
export async function call(path, body, seconds = PATIENCE_SECONDS) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const options = { headers, cache: "no-store", signal: AbortSignal.timeout(seconds * 1000) };
  if (body) {
    Object.assign(options, { method: "POST", body: JSON.stringify(body) });
    headers["Content-Type"] = "application/json";
  }
  let response, answer;
  try {
    response = await fetch(`api/v1/${path}`, options);
    answer = await response.json();
  } catch {
    throw new Refusal(0, "the server does not answer");
  }
  if (!response.ok) throw new Refusal(response.status, answer.detail);
  return answer;
}

/**
 * Runs `work` for the latest request only, one at a time, so that a dragged slider or a stream
 * of rounds never queues up. `work` gets a function that says whether its request is the latest.
 */
export function latestOnly(work) {
  let wanted, running;
  return async (request) => {
    wanted = { request };
    if (running) return;
    running = true;
    try {
      while (wanted) {
        const taken = wanted;
        wanted = null;
        await work(taken.request, () => !wanted);
      }
    } finally {
      running = false;
    }
  };
}

export function pause(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** A browser may forbid storage, and the page works without it. */
export function remembered(use) {
  try {
    return use();
  } catch {
    return null;
  }
}
