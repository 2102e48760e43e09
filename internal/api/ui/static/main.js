// Starts the viewer, and shows the page that the address names.
import { alertsPage } from './alerts.js';
import { detailPanel } from './detail.js';
import { fill, h } from './dom.js';
import { eventsPage } from './events.js';
import { applyTheme, header } from './header.js';
import { listenForKeys } from './keys.js';
import { ledgerPage } from './ledger.js';
import { privacyPage } from './privacy.js';
import { go, param } from './route.js';
import { identify } from './session.js';
import { allStores, chooseStorePage, currentStore, defaultStore, loadStores, readsEvents } from './stores.js';
import { targetPage } from './target.js';
import { empty, failure, latest, skeleton } from './widgets.js';

const app = document.getElementById('app');
const nextSession = latest(new AbortController().signal);

// A page is a function that takes {store, caller, signal} and returns {title, element, update}. update is
// called once at the start, and whenever the address changes.
const pages = new Map([['target', targetPage], ['ledger', ledgerPage], ['alerts', alertsPage]]);
const forOneStore = [targetPage, ledgerPage];

const noStorePage = () => ({
  title: 'No events yet',
  element: h('div.card', empty('store', 'No events yet', 'A store appears here with its first event. Send one with “auditpipe publish”, then reload.')),
  update() {},
});

async function start() {
  const signal = nextSession();
  fill(app, h('main', skeleton(6)));
  try {
    const { caller, page } = await identify(signal);
    if (caller) {
      await loadStores(caller, signal);
      return show(caller, signal);
    }
    document.title = 'Sign in · auditpipe';
    fill(app, page);
    page.querySelector('a, input')?.focus();
  } catch (error) {
    if (!signal.aborted) fill(app, h('main', failure(error, start)));
  }
}

function show(caller, signal) {
  const main = h('main', { tabindex: -1 });
  const top = header(caller, start);
  const detail = detailPanel(signal);
  const nextPage = latest(signal);
  let page;
  let shown;

  function render() {
    const storeId = param('storeId');
    const fallback = !storeId && defaultStore();
    if (fallback) return go({ storeId: fallback }, { replace: true });
    // Older releases gave this parameter to the link of an alert across stores.
    if (param('spans')) return go({ storeId: '*', spans: '' }, { replace: true });
    let makePage = storeId ? pages.get(param('view')) ?? eventsPage : noStorePage;
    if (currentStore() === allStores && forOneStore.includes(makePage)) makePage = chooseStorePage;
    if (param('view') === 'privacy' || !readsEvents(caller)) makePage = privacyPage;
    const key = JSON.stringify([makePage !== privacyPage && storeId, makePage.name, makePage === targetPage && [param('targetType'), param('targetId')]]);
    if (key !== shown) {
      page = makePage({ store: currentStore(), caller, signal: nextPage() });
      fill(main, page.element);
      document.title = page.title + ' · auditpipe';
      if (shown) main.focus();
      scrollTo(0, 0);
      shown = key;
    }
    top.update();
    page.update();
    detail.update();
  }

  fill(app, h('button.skip', { onclick: () => main.focus() }, 'Skip to the content'), top.element, main, detail.element);
  addEventListener('route', render, { signal });
  listenForKeys(signal);
  render();
}

applyTheme();
addEventListener('session', start);
start();
