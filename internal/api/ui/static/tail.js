// Follows new events. The cursor outlives an outage, so none is missed.
import { get, pause } from './api.js';

const interval = 1500;
const longestWait = 15_000;

/** The cursor of the present. Take it before the first page, so that nothing falls between the two. */
export const markPresent = async (params, signal) => (await get('audit-events/tail', params, signal)).nextCursor;

/** Calls arrived after every poll, and failed after every failure. It stops at one that will not pass. */
export async function follow(params, cursor, signal, { arrived, failed }) {
  for (let wait = interval; ;) {
    await pause(wait);
    if (signal.aborted) return;
    if (document.hidden) {
      wait = interval;
      continue;
    }
    try {
      const page = await get('audit-events/tail', [...params, ['size', 200], ['cursor', cursor]], signal);
      cursor = page.nextCursor;
      wait = page.more ? 0 : interval;
      arrived(page.items);
    } catch (error) {
      if (signal.aborted) return;
      failed(error);
      if (!error.passing) return;
      wait = Math.min(longestWait, Math.max(interval, 2 * wait));
    }
  }
}
