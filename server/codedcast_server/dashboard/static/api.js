// Calls to the server. The token goes in a header, and is kept for this tab alone.

import { redraw } from "./dom.js";

const TOKEN = "codedcast-token";
const PATIENCE_SECONDS = 10;
const RETRY_MS = 500;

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
 * Posts only the latest of the requests that it is given, one at a time, so that a dragged slider
 * or a stream of rounds never queues up. `request` is the last that has an `answer` or a `refusal`.
 */
export class Asker {
  isBusy = false;
  #wanted;

  /** While more is wanted, it rests for `restFactor()` times as long as a call took. */
  constructor(path, seconds, restFactor = () => 0) {
    Object.assign(this, { path, seconds, restFactor });
  }

  async ask(request) {
    this.#wanted = request;
    if (this.isBusy) return;
    this.isBusy = true;
    for (;;) {
      const [request, began] = [this.#wanted, performance.now()];
      this.#wanted = null;
      try {
        const answer = await call(this.path, request.body, this.seconds);
        Object.assign(this, { request, answer, refusal: null });
      } catch (refusal) {
        if (refusal.status !== 422) await pause(RETRY_MS);
        if (!this.#wanted) Object.assign(this, { request, answer: null, refusal });
      }
      if (!this.#wanted) break;
      redraw();
      await pause(this.restFactor() * (performance.now() - began));
    }
    this.isBusy = false;
    redraw();
  }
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
