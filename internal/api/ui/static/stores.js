// The stores: their names, and choosing one.
import { get } from './api.js';
import { fill, h } from './dom.js';
import { blank, go, link, param } from './route.js';
import { preferences } from './storage.js';
import { withTerm } from './terms.js';
import { monthName } from './time.js';
import { count, dialog, empty, form, icon } from './widgets.js';

const maxListed = 10_000;
const maxShown = 50;

export const allStores = { storeId: '*' };

/** The store in which auditpipe keeps its own trail. */
export const ownStore = { storeId: '15a91b23-064c-85cd-a0ba-af0c01b6c281', storeName: 'auditpipe' };

let listed = [];
let byId = new Map();
let viewer = { storeIds: [] };

export async function loadStores(caller, signal) {
  const stores = [];
  let cursor = '';
  while (readsEvents(caller)) {
    const page = await get('stores', { size: 1000, cursor }, signal);
    stores.push(...page.items);
    cursor = page.nextCursor;
    if (!cursor || stores.length >= maxListed) break;
  }
  listed = stores.sort((a, b) => b.events - a.events);
  byId = new Map([allStores, ownStore, ...listed].map((store) => [store.storeId, store]));
  viewer = caller;
}

export const readsSeveral = () => viewer.allStores || viewer.storeIds.length > 1;

/** False for a caller who has only the privacy role. */
export const readsEvents = (caller) => caller.allStores || caller.storeIds.length > 0;

export const readsTrail = () => viewer.allStores || viewer.storeIds.includes(ownStore.storeId);

export const isUUID = (text) => /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i.test(text);

/** Finds a store by UUID or name. The API accepts either, so an unlisted store works too. */
export function findStore(text) {
  const given = text.trim();
  return byId.get(given.toLowerCase()) ?? [ownStore, ...listed].find(({ storeName }) => storeName === given) ?? { storeId: text };
}

export const currentStore = () => findStore(param('storeId'));

/** How the address names the store of an event or an alert, or a store itself. */
export const storeKey = ({ storeId, storeName }) => storeName ?? byId.get(storeId)?.storeName ?? storeId;

/** A store's name. Time-ordered ids often begin with the same digits, so the end of an id is shown too. */
export function storeLabel(store) {
  if (store.storeId === '*') return h('span', 'All stores');
  const key = storeKey(store);
  return h(isUUID(key) ? 'bdi.mono' : 'bdi', { title: store.storeId }, isUUID(key) ? `${key.slice(0, 8)}…${key.slice(-4)}` : key);
}

/**
 * Changes to the address that show who read a store. A read across stores has * as its target, and
 * lists the stores unless its caller may read all of them.
 */
export function readsOf(store) {
  const id = store.storeId;
  const target = isUUID(id) ? `target:${id} OR metadata.stores:${id} OR (target:"*" -metadata.stores:*)` : '';
  const search = withTerm(target, '-action:ALERT_FIRED');
  return { ...blank, storeId: ownStore.storeName, targetType: 'STORE', search };
}

/**
 * Returns a message if the store has no events at all, and otherwise null. Without the message, a
 * misspelt name would look like a store in which nothing matches.
 */
export async function noSuchStore(storeId, signal) {
  if (byId.has(storeId) || (await get('audit-events', { storeId, size: 1 }, signal)).items.length) return null;
  return empty('store', 'No such store has events',
    ['Check the spelling of “', h('bdi', storeId), '”. Names are case-sensitive. A new store appears with its first event.']);
}

/** Returns the last chosen store, or else the largest. Null if there is no store. */
export function defaultStore() {
  const last = preferences.get('store');
  if (last === '*' && readsSeveral() && listed.length) return last;
  const store = listed.find(({ storeId }) => storeId === last) ?? listed[0];
  return store ? storeKey(store) : viewer.storeIds[0] ?? null;
}

/** Stands in for a page that shows one store at a time, while all stores are chosen. */
export const chooseStorePage = () => ({
  title: 'Choose a store',
  element: h('div.card', empty('store', 'Choose a store', 'This page shows one store at a time.',
    h('p.badges.store-links', listed.slice(0, maxShown).map((store) => link({ storeId: storeKey(store) }, storeLabel(store)))))),
  update() {},
});

function describe(store) {
  if (store === allStores) return 'Every store that you may read';
  if (store === ownStore) return 'auditpipe’s own trail: who searched, exported or erased';
  return store.firstMonth ? `${count(store.events, 'event')} since ${monthName(store.firstMonth)}` : 'Not listed. Open it anyway';
}

export function pickStore() {
  const input = h('input', { type: 'search', autofocus: true, 'aria-label': 'Find a store', placeholder: 'Find a store by name or id', oninput: list });
  const choices = h('div.choices');
  const element = dialog('Choose a store', form(() => choices.querySelector('button')?.click(), input), choices);
  const current = currentStore();
  const offered = [readsSeveral() && allStores, ...listed, readsTrail() && ownStore].filter(Boolean);

  function choose(store) {
    element.close();
    preferences.set('store', store.storeId);
    // A search of the trail means nothing in another store, and the other way round.
    go({ ...((store === ownStore) !== (current === ownStore) && blank), storeId: storeKey(store), event: '' });
  }

  function list() {
    const typed = input.value.trim();
    const wanted = typed.toLowerCase();
    // Enter opens the first choice, and a name such as 42 is also part of many ids.
    const found = offered.filter((store) => store.storeId.includes(wanted) || (store === allStores ? 'all stores' : store.storeName ?? '').toLowerCase().includes(wanted))
      .sort((a, b) => (b.storeName === typed) - (a.storeName === typed));
    if (!found.length && typed) found.push({ storeId: isUUID(typed) ? wanted : typed });
    fill(choices,
      found.slice(0, maxShown).map((store) => h('button', { onclick: () => choose(store), 'aria-current': store === current && 'true' },
        isUUID(storeKey(store)) ? h('bdi.mono', store.storeId) : storeLabel(store), h('span.muted', describe(store)), store === current && icon('check'))),
      found.length > maxShown && h('p.muted', `${count(found.length - maxShown, 'more store')}. Type to narrow the list.`),
      !found.length && h('p.muted', 'No store matches.'));
  }
  list();
}
