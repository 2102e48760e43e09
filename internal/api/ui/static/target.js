// A target's timeline, beside its state at a chosen moment.
import { get } from './api.js';
import { changesTable, value } from './changes.js';
import { append, clip, fill, h } from './dom.js';
import { pager } from './listing.js';
import { blank, go, link, param } from './route.js';
import { noSuchStore } from './stores.js';
import { actor, eventLink, flags, lacksSnapshot, rowOf, target, word } from './summary.js';
import { day, parseTime, stamp, zoneName } from './time.js';
import { timeField } from './timefield.js';
import { badge, empty, form, icon, latest, load, note, skeleton } from './widgets.js';

function entry(event) {
  const refused = event.outcome === 'DENIED' || event.outcome === 'ERROR';
  const showState = () => {
    go({ at: event.occurredAt, event: '' });
    document.querySelector('.moment').scrollIntoView({ block: 'nearest' });
  };
  return h('li', rowOf(event), h('div.card.padded.stack',
    h('div.headline', eventLink(event, h('span.action', clip(event.action, 120))), flags(event), h('button.bare', { onclick: showState }, 'State here')),
    h('p', stamp(event.occurredAt), h('span.muted', ' by '), actor(event), event.description && h('span.muted', ' · ', h('bdi', clip(event.description, 300)))),
    lacksSnapshot(event) ? h('p.muted', 'A snapshot was removed, so the changes cannot be shown.') : event.changes?.length > 0 && [refused && h('p.muted', 'This change was attempted, but not made.'), changesTable(event.changes)]));
}

function describeState({ status, state, at, eventId, changedAt, truncated, incomplete }) {
  const badges = { EXISTS: badge('Exists', 'good'), DELETED: badge('Deleted', 'bad') };
  return [
    h('p.badges', badges[status] ?? badge('Unknown'), incomplete && badge('Incomplete', 'warning'), stamp(at, { exact: true })),
    status === 'UNKNOWN' && h('p.muted', 'No event up to this moment says what the target held.'),
    incomplete && note('warning', 'Fields were removed from this target’s events, so a value may be missing or out of date.'),
    truncated && note('warning', 'Only the latest changes were read, so an old field may be missing.'),
    state && h('dl.facts.state-fields', Object.keys(state).sort().map((key) => [h('dt.mono', h('bdi', key)), h('dd', value('code', state[key]))])),
    eventId && h('p.muted', 'Last changed ', eventLink({ eventId, occurredAt: changedAt }, stamp(changedAt))),
  ];
}

export function targetPage({ store: { storeId }, signal }) {
  const [targetType, targetId] = [param('targetType'), param('targetId')];
  const params = Object.entries({ storeId, targetType, targetId });
  const name = h('h1', target({ targetId }));
  const timeline = h('section', { 'aria-label': 'Timeline' });
  const state = h('div.stack', { 'aria-live': 'polite' });
  const moment = timeField('at', `At (${zoneName()})`);
  const nextState = latest(signal);
  let shownAt;

  load(timeline, signal, skeleton(6), async () => {
    const page = await get('targets/history', params, signal);
    if (!page.items.length) {
      return h('div.card', await noSuchStore(storeId, signal) ?? empty('search', 'No events for this target', 'Check its type and id, and the store.'));
    }
    fill(name, target(page.items[0]));
    const list = h('ol.timeline');
    const add = (events) => {
      const entries = events.map(entry);
      append(list, entries);
      return entries;
    };
    add(page.items);
    return [list, pager('targets/history', params, page, signal, add)];
  });

  function update() {
    const at = param('at');
    if (at === shownAt) return;
    shownAt = at;
    moment.show(at, at ? parseTime(at, day - 1) : Date.now());
    const stateSignal = nextState();
    load(state, stateSignal, !state.firstChild && skeleton(4), async () => describeState(await get('targets/state', [...params, ['at', at]], stateSignal)));
  }

  function showPresent() {
    shownAt = null;
    go({ at: '' });
  }

  const element = [
    h('header.title',
      h('div', name, h('p.muted', clip(word(targetType), 120), ' · ', h('bdi.mono', clip(targetId, 200)))),
      link({ ...blank, targetType, targetId }, icon('filter'), 'Search or export these events')),
    h('div.target',
      h('section.card.padded.stack.moment',
        h('header', h('h2', 'State'), h('button.bare', { onclick: showPresent }, 'Now')),
        form(() => go({ at: moment.text() }),
          h('div.inline', moment.element, h('button', 'Show'))),
        state),
      timeline),
  ];
  return { title: 'Timeline', element, update };
}
