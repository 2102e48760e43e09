// The events page: its toolbar, the overview, the most frequent values and the table.
import { get, linkId } from './api.js';
import { completions } from './completion.js';
import { announce, fill, h } from './dom.js';
import { openExport } from './export.js';
import { facets } from './facets.js';
import { chips, editFilters } from './filters.js';
import { pager, table } from './listing.js';
import { overview } from './overview.js';
import { editRange, rangeLabel } from './range.js';
import { go, link, noFilters, param, query } from './route.js';
import { searchBox } from './searchbox.js';
import { allStores, noSuchStore, ownStore } from './stores.js';
import { follow, markPresent } from './tail.js';
import { count, empty, icon, latest, load, note, skeleton } from './widgets.js';

// After this many live events the table reloads from the newest page, so that it cannot grow
// without limit.
const maxArrivals = 1000;
const recountInterval = 10_000;

function nothingFound(live) {
  if (live) return empty('clock', 'Waiting for events', 'They appear here as soon as they are stored.');
  return empty('search', 'No events match', 'Widen the time range, or remove a filter.', link(noFilters, 'Clear all filters'));
}

const tool = (key, onclick, ...children) => h('button', { 'aria-keyshortcuts': key, 'aria-haspopup': key !== 'l' && 'dialog', onclick }, children);

export function eventsPage({ store, signal: pageSignal }) {
  const known = completions();
  const [search, active, counts, frequent] = [searchBox(known.suggest), chips(), overview(pageSignal), facets(pageSignal, known)];
  const rangeText = h('span');
  const liveButton = tool('l', () => go(param('live') ? { live: '' } : { live: 'true', to: '' }), h('span.pulse'), 'Live');
  const trouble = h('div.trouble', { role: 'status' });
  const results = h('section.card.results', { 'aria-label': 'Events' });
  const [nextListing, nextTail] = [latest(pageSignal), latest(pageSignal)];
  let shownQuery;
  let shownLive;

  function tail(params, cursor, signal, show) {
    let arrivals = 0;
    let uncounted = false;
    let countedAt = 0;
    follow(params, cursor, signal, {
      arrived(events) {
        fill(trouble);
        if (events.length) show(events);
        arrivals += events.length;
        uncounted ||= events.length > 0;
        if (uncounted && Date.now() - countedAt > recountInterval) {
          [uncounted, countedAt] = [false, Date.now()];
          counts.refresh({ quiet: true }).then((drawn) => { uncounted ||= !drawn; });
          frequent.refresh({ quiet: true });
        }
        if (arrivals > maxArrivals) list(null);
      },
      failed: (error) => fill(trouble, note('warning', error.retryable ? 'The live tail is interrupted, and will catch up. ' : 'The live tail has stopped. ', error.message)),
    });
  }

  /** Shows the newest events. Resolves to false if the server refused the query itself. */
  async function list(placeholder) {
    const [signal, tailSignal, params, live] = [nextListing(), nextTail(), query(), param('live')];
    const produce = async () => {
      const cursor = live && await markPresent(params, signal);
      const page = await get('audit-events', params, signal);
      const events = table(store === allStores);
      const addOlder = (items) => {
        known.learn(items);
        return events.addOlder(items);
      };
      const content = [events.element, pager('audit-events', params, page, signal, addOlder)];
      // After a search that finds nothing, the earlier completions help to mend it.
      if (page.items.length) known.forget();
      addOlder(page.items);
      if (live) {
        tail(params, cursor, tailSignal, (arrivals) => {
          if (!events.element.isConnected) fill(results, content);
          events.addArrivals(arrivals);
        });
      }
      announce(`${count(page.items.length, 'event')} shown`);
      return page.items.length ? content : await noSuchStore(store.storeId, signal) ?? nothingFound(live);
    };
    let accepted = true;
    await load(results, signal, placeholder, () => produce().catch((error) => {
      accepted = error.retryable;
      if (error.position === undefined) throw error;
      return search.mistake(error);
    }));
    return accepted;
  }

  function update() {
    const [current, live] = [JSON.stringify(query()), Boolean(param('live'))];
    const newQuery = current !== shownQuery;
    if (!newQuery && live === shownLive) return;
    [shownQuery, shownLive] = [current, live];
    search.update();
    active.update();
    fill(rangeText, rangeLabel());
    fill(trouble);
    liveButton.ariaPressed = String(live);
    if (newQuery || live) {
      const accepted = list(newQuery && skeleton(8));
      counts.refresh({ accepted });
      frequent.refresh({ accepted });
    } else {
      nextTail(); // Stopping the tail leaves the rows where they are.
      if (!results.querySelector('table')) list(null);
    }
  }

  const element = [
    h('h1.unseen', 'Events'),
    h('div.toolbar', search.element,
      tool('t', editRange, icon('clock'), h('span.unseen', 'Time range: '), rangeText),
      tool('f', () => editFilters(counts.knownActions()), icon('filter'), 'Filters'),
      liveButton,
      linkId === null && tool('e', () => openExport(store), icon('download'), 'Export')),
    store === ownStore && note('notice', icon('eye'), h('span', 'This is auditpipe’s own trail of searches, exports, refusals, erasures and alerts. A read across stores has the target “All stores”.')),
    active.element, h('div.columns', frequent.element, h('div.stack', counts.element, trouble, results)),
  ];
  return { title: 'Events', element, update };
}
