// The bar at the top: the store, the pages, preferences and the caller.
import { announce, fill, h } from './dom.js';
import { showKeys } from './keys.js';
import { blank, link, param } from './route.js';
import { signOut } from './session.js';
import { preferences } from './storage.js';
import { allStores, currentStore, ownStore, pickStore, readsEvents, readsOf, readsTrail, storeLabel } from './stores.js';
import { isLocal, zoneName } from './time.js';
import { icon, iconButton } from './widgets.js';

export function applyTheme() {
  document.documentElement.dataset.theme = preferences.get('theme');
}

/** Switches the theme. Choosing the system's theme clears the saved choice, so the viewer follows the system again. */
function switchTheme() {
  const system = matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light';
  const next = (preferences.get('theme') || system) === 'dark' ? 'light' : 'dark';
  preferences.set('theme', next === system ? '' : next);
  applyTheme();
  announce(`The theme is ${next}`);
}

/** Builds the header. It calls redraw to draw the whole viewer again after a preference changes. */
export function header(caller, redraw) {
  const storeName = h('span.name');
  const reads = h('span.reads');
  const tabs = { events: link(blank, 'Events'), alerts: link({ ...blank, view: 'alerts' }, 'Alerts'), ledger: link({ ...blank, view: 'ledger' }, 'Ledger') };
  if (caller.method === 'link') delete tabs.alerts;
  if (!readsEvents(caller)) Object.keys(tabs).forEach((name) => delete tabs[name]);
  if (caller.privacy) tabs.privacy = link({ ...blank, view: 'privacy' }, 'Privacy');
  const switchZone = () => {
    preferences.set('zone', isLocal() ? '' : 'local');
    announce('Times are in ' + zoneName());
    redraw();
  };
  const element = h('header.top',
    h('span.brand', h('img', { src: 'icon.svg', alt: '', width: 24, height: 24 }), h('span', 'auditpipe')),
    readsEvents(caller) && h('button.store', { 'aria-haspopup': 'dialog', onclick: pickStore }, icon('store'), h('span.unseen', 'Store '), storeName, icon('down')),
    h('nav', { 'aria-label': 'Pages' }, Object.values(tabs), reads),
    h('div.tools',
      h('button.bare.zone', { title: 'Switch between UTC and local time', onclick: switchZone }, h('span.unseen', 'Times are in '), isLocal() ? 'Local' : 'UTC'),
      iconButton('theme', 'Switch between light and dark', switchTheme),
      h('span.wide-only', iconButton('keyboard', 'Keyboard shortcuts', showKeys)),
      h('bdi.caller.wide-only', { title: 'Signed in as ' + caller.id }, caller.id),
      !['gateway', 'link'].includes(caller.method) && iconButton('leave', 'Sign out', signOut)));

  function update() {
    const store = currentStore();
    fill(storeName, store.storeId ? storeLabel(store) : 'Choose a store');
    fill(reads, readsTrail() && store.storeId && store !== ownStore &&
      link(readsOf(store), icon('eye'), h('span.long', store === allStores ? 'Who read the stores' : 'Who read this store'), h('span.short', 'Reads')));
    const current = tabs[param('view')] ?? tabs.events ?? tabs.privacy;
    for (const tab of Object.values(tabs)) tab.ariaCurrent = tab === current ? 'page' : null;
  }
  return { element, update };
}
