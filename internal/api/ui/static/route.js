// The address holds the whole state of the viewer, so a link or the back button restores what was
// on screen.
import { h } from './dom.js';

/** The labels of the API's filters, except for the time range. */
export const filterLabels = {
  search: 'Search',
  q: 'Text',
  action: 'Action',
  actorId: 'Actor id',
  actorType: 'Actor type',
  impersonatedBy: 'Impersonated by',
  ipAddress: 'Address or network',
  targetType: 'Target type',
  targetId: 'Target id',
  outcome: 'Outcome',
  severity: 'Severity',
  category: 'Category',
  serviceName: 'Service',
  traceId: 'Trace id',
  correlationId: 'Correlation id',
};

const filterNames = [...Object.keys(filterLabels), 'from', 'to'];

/** Changes to the address that remove every filter. */
export const noFilters = Object.fromEntries(filterNames.map((name) => [name, '']));

/** Changes to the address that remove everything except the store. */
export const blank = { ...noFilters, view: '', event: '', at: '', live: '' };

export const param = (name) => new URLSearchParams(location.search).get(name) ?? '';

/** The store and the filters, as pairs for the API. */
export const query = () => [...new URLSearchParams(location.search)].filter(([name, value]) => value && (name === 'storeId' || filterNames.includes(name)));

export const actions = () => query().filter(([name]) => name === 'action').flatMap(([, value]) => value.split(',')).filter(Boolean);

/** The present address with these parameters changed. An empty value removes one. */
export function address(changes) {
  const params = new URLSearchParams(location.search);
  for (const [name, value] of Object.entries(changes)) {
    const values = [value].flat().filter(Boolean);
    if (values.length === 1) {
      params.set(name, values[0]);
    } else {
      params.delete(name);
      values.forEach((one) => params.append(name, one));
    }
  }
  // eventStore names the store of the open event when all stores are shown.
  if (!params.has('event') || params.get('storeId') !== '*') params.delete('eventStore');
  return location.pathname + (params.size ? '?' + params.toString().replaceAll('%3A', ':') : '');
}

export function go(changes, { replace = false } = {}) {
  const next = address(changes);
  history[replace || next === address({}) ? 'replaceState' : 'pushState'](null, '', next);
  dispatchEvent(new Event('route'));
}

/** A real link, which can be opened in a new tab too. */
export function link(changes, ...children) {
  const refresh = () => element.setAttribute('href', address(changes));
  const element = h('a', {
    href: address(changes),
    onfocus: refresh,
    onpointerenter: refresh,
    onclick(event) {
      if (event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
      event.preventDefault();
      go(changes);
    },
  }, children);
  return element;
}

addEventListener('popstate', () => dispatchEvent(new Event('route')));
