// Calls the API. Addresses are relative, so the viewer works under a path prefix.
import { parse } from './json.js';
import { tab } from './storage.js';

const permits = new URLSearchParams(location.search).getAll('link');

/**
 * Null in the ordinary viewer. If a tenant's link opened the page, this is the link's id. Such a page
 * may be in another site's frame, so it must use no credential but that link's token.
 */
export const linkId = permits.length > 1 ? 'ambiguous' : permits[0]?.split('.')[0] ?? null;

const tokenKey = linkId === null ? 'token' : 'link.' + linkId;

/** The bearer token, which lasts until the tab closes. */
export const credential = { get: () => tab.get(tokenKey), set: (token) => tab.set(tokenKey, token) };

const titles = {
  0: 'The server cannot be reached',
  400: 'The server did not accept this query',
  401: 'You are signed out',
  403: 'You do not have access',
  404: 'Not found',
  429: 'The server is busy',
  503: 'Not available at the moment',
  504: 'The query took too long',
};

export class Problem extends Error {
  /** A mistake in a search has a position and a length, in code points. */
  constructor(status, detail, { parameter, position, length } = {}) {
    super(detail);
    Object.assign(this, { parameter, position, length });
    this.status = status;
    this.title = titles[status];
  }

  /** Whether the same request may succeed later. */
  get retryable() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

function unreachable() {
  throw new Problem(0, 'Check your connection. Behind a gateway, reloading the page may sign you in again.');
}

/** Returns a successful response with its body unread, or throws a Problem. With json, it posts that. */
export async function request(path, params, signal, json) {
  const token = credential.get();
  const headers = token ? { Authorization: 'Bearer ' + token } : {};
  const sent = json && { method: 'POST', body: JSON.stringify(json), headers: { ...headers, 'Content-Type': 'application/json' } };
  const response = await fetch(`../${path}?${new URLSearchParams(params)}`, { headers, signal, ...sent }).catch(unreachable);
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  if (response.status === 401) dispatchEvent(new Event('unauthenticated'));
  throw new Problem(response.status, problem?.detail ?? `The server answered with status ${response.status}.`, problem ?? {});
}

async function call(route, params, signal, json) {
  const response = await request('api/v1/' + route, params, signal, json);
  const body = parse(await response.text().catch(unreachable));
  signal?.throwIfAborted();
  return body;
}

export const get = (route, params, signal) => call(route, params, signal);

export const post = (route, json, signal) => call(route, {}, signal, json);

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
