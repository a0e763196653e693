// LinkService, over the Connect protocol with JSON.

import { askForToken, authorization } from "./token.js";

const envelopeBytes = 5; // a byte of flags, and a big-endian length
const endOfStream = 2;

/** An error that the server sent. */
export class Refusal extends Error {
  /** @param {{code: string, message?: string}} status */
  constructor({ code, message }) {
    super(message || code);
    this.code = code;
    if (code === "unauthenticated") askForToken();
  }
}

/** Words an error for the reader. @param {unknown} error */
export function explain(error) {
  return error instanceof Refusal ? `The server says: ${error.message}.` : "The server is not answering.";
}

/** @param {string} method @param {string} type @param {BodyInit} body @param {AbortSignal} signal */
async function post(method, type, body, signal) {
  const headers = { "Content-Type": type, "Connect-Protocol-Version": "1", ...authorization() };
  const response = await fetch(`qbound.v1.LinkService/${method}`, { method: "POST", headers, body, signal });
  if (response.ok) return response;
  const code = response.status === 401 ? "unauthenticated" : `HTTP ${response.status}`;
  throw new Refusal({ code, ...await response.json().catch(() => ({})) });
}

/**
 * @template {keyof Responses} M
 * @param {M} method @param {object} request @param {AbortSignal} signal
 * @returns {Promise<Responses[M]>}
 */
export async function call(method, request, signal) {
  return (await post(method, "application/json", JSON.stringify(request), signal)).json();
}

/**
 * Yields a watch's events until it ends, or misses three heartbeats.
 * @param {object} request @param {AbortSignal} signal
 * @returns {AsyncGenerator<WatchResponse>}
 */
export async function* watch(request, signal) {
  const message = new TextEncoder().encode(JSON.stringify({ ...request, heartbeat_interval: "5s" }));
  const envelope = new DataView(new ArrayBuffer(envelopeBytes));
  envelope.setUint32(1, message.length);
  const silence = new AbortController();
  const wait = () => setTimeout(() => silence.abort(), 15_000);
  let timer = wait();
  try {
    const { body } = await post("Watch", "application/connect+json", new Blob([envelope, message]), AbortSignal.any([signal, silence.signal]));
    const reader = body?.getReader();
    for (let pending = new Uint8Array(); reader;) {
      const { value } = await reader.read();
      if (!value) return;
      clearTimeout(timer);
      timer = wait();
      const joined = new Uint8Array(pending.length + value.length);
      joined.set(pending);
      joined.set(value, pending.length);
      for (pending = joined; pending.length >= envelopeBytes;) {
        const end = envelopeBytes + new DataView(pending.buffer, pending.byteOffset).getUint32(1);
        if (pending.length < end) break;
        const event = JSON.parse(new TextDecoder().decode(pending.subarray(envelopeBytes, end)));
        if (pending[0] & endOfStream) {
          if (event.error) throw new Refusal(event.error);
          return;
        }
        yield event;
        pending = pending.subarray(end);
      }
    }
  } finally {
    clearTimeout(timer);
    silence.abort();
  }
}
