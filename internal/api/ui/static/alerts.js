// The page of alerts, newest first. Each alert links to its events.
import { get } from './api.js';
import { append, clip, fill, h } from './dom.js';
import { pager } from './listing.js';
import { editRange, rangeLabel } from './range.js';
import { blank, link, query } from './route.js';
import { allStores, noSuchStore, storeKey, storeLabel } from './stores.js';
import { actor, word } from './summary.js';
import { stamp } from './time.js';
import { badge, button, count, empty, icon, latest, load, skeleton } from './widgets.js';

const tones = { info: 'notice', warning: 'warning', critical: 'bad' };

/** The API gives the parameters that show an alert's events, with the store by its id. */
const eventsOf = (alert) => ({ ...blank, ...alert.link, ...(alert.link.storeId === alert.storeId && { storeId: storeKey(alert) }) });

function row(alert, withStore) {
  // A rule may count the different values of a field, and not events.
  const counted = alert.distinct ? `${count(alert.count, 'value')} of ${alert.distinct}` : count(alert.count, 'event');
  return h('tr',
    h('td.when', stamp(alert.firedAt)),
    h('td.what',
      h('div.headline', link(eventsOf(alert), h('span.action', clip(alert.rule, 120))), badge(word(alert.severity.toUpperCase()), tones[alert.severity])),
      h('div.muted', h('bdi', clip(alert.description || alert.summary, 300)))),
    h('td.who', h('div', actor(alert)), h('div.muted', alert.actorId && word(alert.actorType ?? ''))),
    h('td.which', h('div', link(eventsOf(alert), counted)), h('div.muted', stamp(alert.lastOccurredAt))),
    withStore && h('td.store', h('div', alert.spansStores ? 'Across stores' : storeLabel(alert))));
}

export function alertsPage({ store, signal: pageSignal }) {
  const results = h('section.card.results', { 'aria-label': 'Alerts' });
  const rangeText = h('span');
  const next = latest(pageSignal);
  const withStore = store === allStores;
  const parameters = () => query().filter(([name]) => ['storeId', 'from', 'to'].includes(name));
  let shown;

  function refresh() {
    const [signal, params] = [next(), parameters()];
    load(results, signal, skeleton(6), async () => {
      const page = await get('alerts', params, signal);
      if (!page.items.length && !page.nextCursor) {
        return await noSuchStore(store.storeId, signal) ?? empty('shield', 'No alerts are recorded', 'An alert appears here when a rule of the alerts role fires.');
      }
      const body = h('tbody');
      const add = (alerts) => {
        const rows = alerts.map((alert) => row(alert, withStore));
        append(body, rows);
        return rows;
      };
      add(page.items);
      const columns = { when: 'Fired', what: 'Rule', who: 'Actor', which: 'Events', ...(withStore && { store: 'Store' }) };
      return [
        h('table.events.alerts', h('caption.unseen', 'Alerts, newest first'),
          h('thead', h('tr', Object.entries(columns).map(([name, label]) => h('th.' + name, { scope: 'col' }, label)))), body),
        pager('alerts', params, page, signal, add, 'alert'),
      ];
    });
  }

  function update() {
    const current = JSON.stringify(parameters());
    if (current === shown) return;
    shown = current;
    fill(rangeText, rangeLabel());
    refresh();
  }

  const element = [
    h('header.title',
      h('div', h('h1', 'Alerts'), h('p.muted', 'The rules that fired, each with a link to its events.')),
      h('div.toolbar',
        h('button', { 'aria-keyshortcuts': 't', 'aria-haspopup': 'dialog', onclick: editRange }, icon('clock'), h('span.unseen', 'Time range: '), rangeText),
        button(refresh, 'Refresh'))),
    results,
  ];
  return { title: 'Alerts', element, update };
}
