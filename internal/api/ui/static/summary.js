// The short summary of an event, shared by every list of events.
import { clip, h } from './dom.js';
import { blank, go, link, param } from './route.js';
import { findStore, ownStore, storeKey, storeLabel } from './stores.js';
import { badge } from './widgets.js';

const tones = { SUCCESS: 'good', DENIED: 'warning', ERROR: 'bad', NOTICE: 'notice', WARNING: 'warning', ALERT: 'bad' };

/** Turns STAFF into Staff, and GIFT_CARD into Gift card. */
export const word = (name) => name.charAt(0) + name.slice(1).toLowerCase().replaceAll('_', ' ');

export const enumBadge = (value) => value && badge(word(value), tones[value]);

/** The key is event.ImportKey. A producer can put any value there. */
export function importBadge(event) {
  const format = event.metadata?.auditpipeImport;
  return typeof format === 'string' && format && badge(['Imported from ', h('bdi', clip(format, 40))]);
}

export const isRemoved = (event, field) => Boolean(event.removed?.includes(field));

/** Without one of its snapshots, an event would seem to add or delete every field. */
export const lacksSnapshot = (event) => isRemoved(event, 'beforeState') || isRemoved(event, 'afterState');

export const removedMark = () => h('em.muted.removed', 'Removed');

/** Badges for what is out of the ordinary. */
export const flags = (event) => [
  ['DENIED', 'ERROR'].includes(event.outcome) && enumBadge(event.outcome),
  ['WARNING', 'ALERT'].includes(event.severity) && enumBadge(event.severity),
  event.impersonatedBy && badge('Impersonated', 'notice'),
  event.repairs && badge('Repaired'),
  event.removed && badge('Fields removed'),
  importBadge(event),
];

const named = (name, id) => (name ? h('bdi', { title: clip(id, 200) }, clip(name, 200)) : h('bdi.mono', clip(id, 200)));

export const isErased = (event) => event.actorId === 'ANONYMISED';

export function actor(event) {
  if (isErased(event)) return isRemoved(event, 'actorId') && event.actorType !== 'CUSTOMER' ? removedMark() : h('em', 'Erased customer');
  return event.actorId ? named(event.actorDisplayName, event.actorId) : h('span', word(event.actorType));
}

/** In auditpipe's own trail, the target of a read is the store that was read. */
export const targetsStore = (event) => event.storeId === ownStore.storeId && event.targetType === 'STORE' && Boolean(event.targetId);

export function target(event) {
  if (isRemoved(event, 'targetId')) return removedMark();
  return targetsStore(event) ? storeLabel(findStore(event.targetId)) : named(event.targetDisplayName, event.targetId);
}

/** One line about the event. An event of the trail has no description, so its request or its alert stands in. */
export function gist(event) {
  if (isRemoved(event, 'description')) return removedMark();
  const { summary, route, query } = (event.storeId === ownStore.storeId && event.metadata) || {};
  const text = event.description ?? summary ?? (route ? [route, query].filter(Boolean).join('?') : event.reason) ?? '';
  return h('bdi', clip(String(text).replaceAll('\n', ' '), 300));
}

export const timelineOf = (event) => ({ ...blank, view: 'target', storeId: storeKey(event), targetType: event.targetType, targetId: event.targetId });

// The last clicked event. An id is unique only within a store and month, so the detail panel also
// needs the event's time.
let clicked = {};

export const timeOfOpenEvent = () => (isOpen(clicked.eventId, clicked.storeId) ? clicked.occurredAt : '');

/** Changes to the address that open an event. */
const opening = (event) => ({ event: event.eventId, eventStore: event.storeId });

/** Whether the address has this event open. */
export const isOpen = (eventId, storeId) => eventId === param('event') && [storeId, ''].includes(param('eventStore'));

export function eventLink(event, ...children) {
  const element = link(opening(event), children);
  element.addEventListener('click', () => { clicked = event; }, { capture: true });
  return element;
}

/** Attributes that make a whole row open its event, and let the keyboard step through it. */
export const rowOf = (event) => ({
  'data-event': event.eventId,
  'data-store': event.storeId,
  'aria-current': isOpen(event.eventId, event.storeId) && 'true',
  onclick({ target: element }) {
    if (element.closest('a, button, summary') || !getSelection().isCollapsed) return;
    clicked = event;
    go(opening(event));
  },
});
