// The table of events, and paging by cursor. A target's timeline uses the same paging.
import { get } from './api.js';
import { announce, append, clip, fill, h } from './dom.js';
import { storeLabel } from './stores.js';
import { actor, eventLink, flags, gist, rowOf, target, word } from './summary.js';
import { stamp } from './time.js';
import { button, count, note } from './widgets.js';

// If more live events than this arrive at once, none is highlighted: that would not help, and is
// slow to paint.
const maxHighlighted = 20;

/**
 * A footer that fetches the pages after the first. It passes each page's events to add, which must
 * return the new rows. noun says what the items are.
 */
export function pager(route, params, first, signal, add, noun = 'event') {
  const element = h('footer.pager');
  const label = `Load older ${noun}s`;
  const more = button(fetchMore, label);
  let cursor = first.nextCursor;
  let fetching = false;
  const draw = (error) => fill(element, error && note('bad', error.message), cursor ? more : h('span.muted', `No older ${noun}s`));

  async function fetchMore() {
    if (fetching) return;
    fetching = true;
    fill(more, 'Loading…');
    try {
      const page = await get(route, [...params, ['cursor', cursor]], signal);
      cursor = page.nextCursor;
      add(page.items)[0]?.querySelector('a')?.focus({ preventScroll: true });
      announce(`${count(page.items.length, 'older ' + noun)} loaded`);
      draw();
    } catch (error) {
      draw(error);
      more.focus();
    }
    fill(more, label);
    fetching = false;
  }
  return draw();
}

function row(event, withStore) {
  return h('tr', rowOf(event),
    h('td.when', stamp(event.occurredAt)),
    h('td.what',
      h('div.headline', eventLink(event, h('span.action', clip(event.action, 120))), flags(event)),
      h('div.muted', gist(event))),
    h('td.who', h('div', actor(event)), h('div.muted', event.actorId && word(event.actorType))),
    h('td.which', h('div', target(event)), h('div.muted', clip(word(event.targetType), 120))),
    withStore && h('td.store', h('div', storeLabel(event))),
    h('td.where.muted', h('div', h('bdi', clip(event.serviceName ?? '', 120))), h('div', h('bdi.mono', clip(event.ipAddress ?? '', 120)))));
}

/** Creates the table. An event that arrives both in a page and from the live tail is listed only once. */
export function table(withStore) {
  const body = h('tbody');
  const listed = new Set();
  const columns = { when: 'Time', what: 'Action', who: 'Actor', which: 'Target', ...(withStore && { store: 'Store' }), where: 'Source' };
  const rows = (events) => events.flatMap((event) => {
    const key = event.storeId + event.eventId + event.occurredAt;
    return listed.has(key) ? [] : listed.add(key) && row(event, withStore);
  });
  return {
    element: h('table.events', h('caption.unseen', 'Events, newest first'),
      h('thead', h('tr', Object.entries(columns).map(([name, label]) => h('th.' + name, { scope: 'col' }, label)))), body),
    addOlder(events) {
      const added = rows(events);
      append(body, added);
      return added;
    },
    addArrivals(events) {
      for (const added of rows(events.toSorted((a, b) => Date.parse(a.occurredAt) - Date.parse(b.occurredAt)))) {
        added.classList.toggle('arrived', events.length <= maxHighlighted);
        body.prepend(added);
      }
    },
  };
}
