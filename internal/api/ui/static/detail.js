// The panel that shows one event in full.
import { get, linkId, Problem } from './api.js';
import { changesTable, folded, jsonBlock, longText } from './changes.js';
import { clip, h } from './dom.js';
import { pretty } from './json.js';
import { step } from './keys.js';
import { proofSection } from './proof.js';
import { blank, filterLabels, go, link, param } from './route.js';
import { ownStore, readsSeveral, storeKey, storeLabel } from './stores.js';
import { actor, enumBadge, importBadge, isErased, isOpen, isRemoved, lacksSnapshot, removedMark, target, targetsStore, timeOfOpenEvent, timelineOf, word } from './summary.js';
import { term } from './terms.js';
import { iso, minute, stamp } from './time.js';
import { badge, copyButton, icon, iconButton, latest, load, note, skeleton } from './widgets.js';

const section = (title, ...children) => h('section', h('h3', title), children);

/** A value that lists the events which share it. From the table, it narrows the filters in force. */
function pivot(name, value) {
  const element = link({ ...(param('view') ? blank : { event: '' }), [name]: value }, h('bdi.mono', value));
  element.title = 'Filter by this ' + filterLabels[name].toLowerCase();
  return element;
}

/** Links that start a new search from this event. */
function pivots(event) {
  const middle = Math.round(Date.parse(event.occurredAt) / minute) * minute;
  const everywhere = readsSeveral() && event.storeId !== ownStore.storeId;
  const byActor = `${term('actor', event.actorId)} OR ${term('impersonatedBy', event.actorId)}`;
  const links = [
    event.actorId && !isErased(event) &&
      link({ ...blank, search: byActor, from: iso(middle - 30 * minute), to: iso(middle + 30 * minute) }, icon('search'), 'This actor in that hour'),
    event.ipAddress &&
      link({ ...blank, ...(everywhere && { storeId: '*' }), search: term('ip', event.ipAddress) }, icon('search'), everywhere ? 'This address everywhere' : 'All from this address'),
    event.targetType && event.targetId && link(timelineOf(event), icon('clock'), `Timeline of this ${clip(word(event.targetType).toLowerCase(), 40) || 'target'}`),
  ];
  return links.some(Boolean) && h('p.pivots', links);
}

/** The text fields that have a place of their own in the panel. */
const placed = new Set(['eventId', 'storeId', 'storeName', 'occurredAt', 'action', 'description', 'outcome', 'severity', 'category', 'reason',
  'actorId', 'actorType', 'actorDisplayName', 'impersonatedBy', 'ipAddress', 'userAgent',
  'targetId', 'targetType', 'targetDisplayName', 'serviceName', 'traceId', 'correlationId']);

/** Every other text field gets a plain row, so a field that is added to the event needs no change here. */
const otherTexts = (event) => Object.entries(event).filter(([name, value]) => typeof value === 'string' && !placed.has(name));

/** Turns a name such as dataClass into "Data class". */
const labelOf = (name) => name[0].toUpperCase() + name.slice(1).replace(/[A-Z]/g, (capital) => ' ' + capital.toLowerCase());

function facts(event) {
  const copyable = (label, value, shown) => value && [shown ?? h('bdi.mono', value), copyButton('Copy the ' + label, () => value)];
  const filter = (name) => event[name] && copyable(filterLabels[name].toLowerCase(), event[name], pivot(name, event[name]));
  const unlessRemoved = (name, shown) => (isRemoved(event, name) ? removedMark() : shown);
  const rows = [
    ['Actor', [h('div', (event.actorDisplayName || isErased(event)) && [actor(event), ' '], badge(word(event.actorType))),
      !isErased(event) && filter('actorId')]],
    ['Roles', unlessRemoved('actorRoles', event.actorRoles?.map((role) => badge(h('bdi', role))))],
    ['Impersonated by', unlessRemoved('impersonatedBy', filter('impersonatedBy'))],
    ['Target', [h('div', (event.targetDisplayName || targetsStore(event) || isRemoved(event, 'targetId')) && [target(event), ' '], event.targetType && badge(word(event.targetType))),
      filter('targetId')]],
    ['Reason', unlessRemoved('reason', event.reason && longText('bdi.prose', event.reason))],
    ['Store', copyable('store’s name or id', storeKey(event), storeLabel(event))],
    ['Service', filter('serviceName')],
    ['Address', unlessRemoved('ipAddress', copyable('address', event.ipAddress))],
    ['User agent', unlessRemoved('userAgent', event.userAgent && h('bdi', event.userAgent))],
    ...otherTexts(event).map(([name, text]) => [labelOf(name), text && h('bdi', text)]),
    ['Trace id', unlessRemoved('traceId', filter('traceId'))],
    ['Correlation id', unlessRemoved('correlationId', filter('correlationId'))],
    ['Event id', copyable('event id', event.eventId)],
  ];
  return h('dl.facts', rows.map(([label, value]) => value && [h('dt', label), h('dd', value)]));
}

function changes(event) {
  if (lacksSnapshot(event)) return section('Changes', h('p.muted', 'A snapshot was removed, so the changes cannot be shown.'));
  if (!event.beforeState && !event.afterState) return null;
  return section('Changes', event.changes?.length ? changesTable(event.changes) : h('p.muted', 'No field differs between the snapshots.'));
}

const repairs = (list) => section('Repairs',
  h('p.muted', 'The event was changed in these ways so that it could be stored.'),
  h('dl.facts.repairs', list.map((repair) => [h('dt.mono', repair.field),
    h('dd', badge(repair.problem.replaceAll('_', ' '), 'warning'), repair.sent && [' sent as ', h('bdi.mono', repair.sent)])])));

function describe(event, signal) {
  const { changes: _, storeName, actorDisplayName, targetDisplayName, ...stored } = event;
  return [
    h('section.lead',
      h('h2.action', pivot('action', event.action)),
      event.description && longText('bdi.prose', event.description),
      h('p', stamp(event.occurredAt, { exact: true })),
      h('p.badges', [event.outcome, event.severity, event.category].map(enumBadge), importBadge(event)),
      event.removed && note('notice', `Removed from this event after it was stored: ${event.removed.map((name) => labelOf(name).toLowerCase()).join(', ')}.`),
      pivots(event)),
    changes(event),
    section('Details', facts(event)),
    event.repairs && repairs(event.repairs),
    section('Ledger', proofSection(event, signal)),
    section('Data',
      [['Before', event.beforeState], ['After', event.afterState], ['Metadata', event.metadata]].map(([label, value]) => value && folded(label, () => jsonBlock(value))),
      folded('The event as JSON', () => h('div.copyable', jsonBlock(stored), copyButton('Copy the JSON', () => pretty(stored))))),
  ];
}

function fetchEvent(storeId, eventId, signal) {
  // The id goes into a path, where a word such as "export" would name another route.
  if (!/^[0-9a-f-]{32,36}$/i.test(eventId)) throw new Problem(404, 'The link’s event id is not a UUID.');
  const at = timeOfOpenEvent();
  const range = at ? { from: at, to: iso(Date.parse(at) + 1000) } : {};
  return get('audit-events/' + eventId, { storeId, ...range }, signal);
}

const storeOfOpenEvent = () => (param('storeId') === '*' && param('eventStore')) || param('storeId');

export function detailPanel(sessionSignal) {
  const body = h('div.body');
  const permalink = () => `${location.origin}${location.pathname}?${new URLSearchParams({ storeId: storeOfOpenEvent(), event: param('event') })}`;
  const element = h('aside.detail', { 'aria-label': 'Event', tabindex: -1, hidden: true },
    h('header', h('span.muted', 'Event'),
      iconButton('up', 'Previous event', () => step(-1)),
      iconButton('down', 'Next event', () => step(1)),
      linkId === null && copyButton('Copy a link to this event', permalink, 'link'),
      iconButton('close', 'Close the event', () => go({ event: '' }))),
    body);
  const next = latest(sessionSignal);
  let shown = '';

  function update() {
    const [storeId, eventId] = [storeOfOpenEvent(), param('event')];
    const key = eventId && storeId + eventId;
    if (key === shown) return;
    shown = key;
    const signal = next();
    const left = document.querySelector('[data-event][aria-current]');
    for (const row of document.querySelectorAll('[data-event]')) row.ariaCurrent = isOpen(row.dataset.event, row.dataset.store) ? 'true' : null;
    const hadFocus = element.contains(document.activeElement);
    element.hidden = !eventId;
    if (!eventId) {
      if (hadFocus) (left?.querySelector('a') ?? document.querySelector('main')).focus({ preventScroll: true });
      body.replaceChildren();
      return;
    }
    if (!element.firstChild.contains(document.activeElement)) element.focus();
    element.scrollTop = 0;
    load(body, signal, skeleton(8), async () => describe(await fetchEvent(storeId, eventId, signal), signal));
  }
  return { element, update };
}
